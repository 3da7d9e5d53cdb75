"""The net forces and moments that the loads exert on the free rigid motions of a body.

A *free* motion is one that no support stops, so the loads must be in balance along it. `balance.py`
checks that with a `ResultantFinder`. Each motion moves one *piece*: a connected part of the mesh.

The loads' *work* on a unit translation is a net force, and that on a rotation is a net moment
divided by the body's radius. To tell whether a work is small, it is compared with the loads'
*magnitude*. With f for the nodal forces of one term of the loads,

    work = Σ f × motion,    magnitude = Σ |f|,

where both sums are over the terms and over the dofs of the piece. Only tractions and forces per
volume count. Prescribed motions are left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.parts import LoadTerm
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody


class Resultants(NamedTuple):
    """The loads' work on each free motion, and their magnitude on the piece of mesh that it moves.

    Both have a row for each time at which the loads were sampled, and a column for each motion.
    """

    works: Floats
    magnitudes: Floats


class _TermMatrices(NamedTuple):
    """The matrices from the numbers of one load term to its resultants, by motion and number.

    Attributes:
        shape: For a term g(t) F(x), the nodal forces of F when they were made, and else `None`. The
            term gets a new array, and so needs new matrices, if the user changes a constant in F.
        to_works: The matrix that takes the numbers to the works.
        to_magnitudes: The matrix that takes their absolute values to the magnitudes.
    """

    shape: Floats | None
    to_works: Floats | sparse.csr_array
    to_magnitudes: Floats | sparse.csr_array


class ResultantFinder:
    """Finds the resultants of one set of loads on the free motions of a body.

    A *sample* is a vector of numbers that fixes all the loads at one time. The loads are a sum of
    *terms*. Each term reads the slice `columns` of a sample, and loads the dofs `entries`:

    - A term g(t) F(x) has the nodal forces of F as its `shape`, and reads the one number g.
    - Any other term has the `shape` None, and reads all of its nodal forces from the sample.

    Either way the work is linear in the term's numbers, and the magnitude in their absolute values.
    So two matrices for each term give them.

    Args:
        comm: The mesh's communicator.
        free: The free motions. Its `freedoms` list them, alike on all ranks. Its `in_cells` and
            `on_facets` have them at the dofs of the cells and of the facets.
    """

    def __init__(self, comm: MPI.Comm, free: FreeBody) -> None:
        self._comm = comm
        self._free = free
        self._matrices_by_term: dict[int, _TermMatrices] = {}

    def find(self, terms: Sequence[LoadTerm], samples: Floats) -> Resultants:
        """The resultants, summed over all ranks. Collective.

        Args:
            terms: The terms of the loads, in the same order at every call.
            samples: This rank's samples, by sample and number. All ranks give as many samples.
        """
        # Both are views of one array, so that one message sums them over the ranks.
        both = np.zeros((2, len(samples), len(self._free.freedoms)))
        works, magnitudes = both

        for index, term in enumerate(terms):
            is_force = term.action.role in ("traction", "body")  # Others are prescribed motions.
            if is_force:
                matrices = self._matrices(index, term)
                numbers = samples[:, term.columns].T  # (number, sample)
                works += (matrices.to_works @ numbers).T
                magnitudes += (matrices.to_magnitudes @ np.abs(numbers)).T

        total_works, total_magnitudes = self._comm.allreduce(both)
        return Resultants(total_works, total_magnitudes)

    def _matrices(self, index: int, term: LoadTerm) -> _TermMatrices:
        """The matrices of the term with this index. They are kept while its shape stays."""
        known = self._matrices_by_term.get(index)
        if known is not None and known.shape is term.shape:
            return known

        # The role "body" is a force per volume, which loads the cells. A traction loads the facets.
        motions = self._free.in_cells if term.action.role == "body" else self._free.on_facets
        # Both are (motion, dof that the term loads). `in_piece` is 1 on the piece that moves, and
        # else 0. They serve as they are for a term whose numbers are its nodal forces.
        to_works = motions.displacements[:, term.entries]
        to_magnitudes = motions.in_piece[:, term.entries]
        if term.shape is not None:
            # The forces are g × shape. Taking in the shape makes both matrices (motion, 1).
            forces_per_g = term.shape[:, None]  # (dof, 1)
            to_works = to_works @ forces_per_g
            to_magnitudes = to_magnitudes @ np.abs(forces_per_g)

        self._matrices_by_term[index] = _TermMatrices(term.shape, to_works, to_magnitudes)
        return self._matrices_by_term[index]
