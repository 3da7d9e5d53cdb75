"""Warns of a fault whose place ends within facets, since only whole ones slip."""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.geometry import simplex_measures
from wg_dolfinx.errors import collective, warn
from wg_dolfinx.viscoelastic.loads.place import lattice
from wg_dolfinx.viscoelastic.places import FEW_PERCENT

# Along an edge. They keep clear of the facets that only meet the fault.
_SAMPLES = 16


def warn_of_ends(
    comm: MPI.Comm, name: str, vertices: Floats, chosen: Mask, holds: Callable[[Floats], Mask]
) -> None:
    """Compare the whole facets of a fault with the size of its place. Collective.

    Args:
        comm: The mesh's communicator.
        name: What the warning calls the fault.
        vertices: Those of the inner facets that this rank owns.
        chosen: Which of them slip.
        holds: Says whether the place holds at each of some points, which are rows.
    """
    _, count, dim = vertices.shape
    with collective(comm):
        at_vertices = holds(vertices.reshape(-1, dim)).reshape(-1, count)
        touched = vertices[at_vertices.any(axis=1) & ~chosen]
        weights, first = lattice(count - 1, _SAMPLES - 1, 1 - 1 / _SAMPLES), touched[:, :1]
        # From the first vertex, so that a coordinate that is constant on a facet stays exact.
        points = first + weights @ (touched - first)
        shares = holds(points.reshape(-1, dim)).reshape(-1, len(weights)).mean(axis=1)
    sizes = simplex_measures(vertices[chosen]), simplex_measures(touched) * shares
    whole, lost = comm.allreduce(np.array([part.sum() for part in sizes]))
    if lost > FEW_PERCENT * (whole + lost):
        warn(
            comm,
            f"The place of {name} covers some facets only partly. Only whole facets slip, which "
            f"changes its size from about {whole + lost:.3g} to {whole:.3g}. Let the mesh follow "
            "its edge, or take a larger place and a slip that is 0 beyond the edge.",
        )
