"""A rank's cells in batches, and the vectors of their unknowns.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Its unknowns are
the displacement u0 inside it, and the *traces* ub on its facets. They are kept in two forms:

- A *trace vector* has the traces of each facet once.
- A *local vector* has each patch's own copy of all its unknowns. First comes the *free strain*, if
  the geometry has one (εzz in plane stress), then u0, and then ub on each facet in turn. The
  patches are interleaved, eight at a time, for the processor's vector instructions. A `Layout`
  hides that: it packs one array for each batch, by patch and unknown, into the flat vector.

A `Field` numbers the unknowns of one function space. Its *entities* are the cells or the facets
that carry them, and each entity has `per_entity` unknowns.

On a simplex, u0's unknowns are its DOLFINx dofs: its values at the Lagrange nodes. On a polytope,
they are the coefficients of one polynomial, in a basis that is orthonormal on the patch.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.fields import Field, group_by_counts
from wg_dolfinx.assembly.lanes import Layout
from wg_dolfinx.solvers.local_matrix import Pattern
from wg_dolfinx.viscoelastic.discretisation.model import Model, Part
from wg_dolfinx.viscoelastic.discretisation.stress_basis import StressBasis


@dataclass(frozen=True, eq=False)
class Batch:
    """Patches of one material with equal numbers of facets, and so with matrices of one size.

    Attributes:
        part: The material.
        patches: The numbers of the patches.
        facets: The facets that bound them, by patch and side.
        dofs: Where their traces lie in a trace vector, by patch and unknown.
    """

    part: Part
    patches: Indices
    facets: Indices
    dofs: Indices


@dataclass(frozen=True, eq=False)
class Motion:
    """A displacement or a velocity, both as a local vector and as a trace vector."""

    local: Floats
    trace: Floats

    def __add__(self, other: Motion) -> Motion:
        return Motion(self.local + other.local, self.trace + other.trace)

    def __mul__(self, factor: float) -> Motion:
        return Motion(factor * self.local, factor * self.trace)


class Rate(Motion):
    """A velocity: an increment of displacement, divided by the time that it takes.

    Most steps' velocities are never read, so the division waits until the first use. To that end,
    `Motion.__init__` is not called, and cached properties take the place of its two fields.
    """

    def __init__(self, increment: Motion, time: float) -> None:
        self._increment = increment
        self._time = time

    @cached_property
    def local(self) -> Floats:  # type: ignore[override]
        return self._increment.local / self._time

    @cached_property
    def trace(self) -> Floats:  # type: ignore[override]
        return self._increment.trace / self._time


class Cells:
    """This rank's patches of a model, in batches.

    Attributes:
        batches: The first material's batches, then the second's, and so on.
        stress_basis: The scalar polynomials on a patch, in which stress and strain are expanded.
        num_free: How many of a patch's unknowns are its free strain: one for each of those
            polynomials, or 0 if the geometry has no free strain.
        num_inner: How many are not traces: the free strain and u0.
        layout: Where each batch lies in a local vector.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._u0 = Field(model.space.cell, model.patches)  # Numbers u0's unknowns on each patch.
        self.batches = _batches(model)
        self.stress_basis = StressBasis(model)

        # `thickness` has the direction of the free strain, and is empty if there is none.
        has_free_strain = len(model.geometry.thickness) > 0
        self.num_free = self.stress_basis.size if has_free_strain else 0
        self.num_inner = self.num_free + self._u0.per_entity

        traces_per_patch = [batch.dofs.shape[1] for batch in self.batches]
        self.layout = self.layout_of([(self.num_inner + count,) for count in traces_per_patch])

    def layout_of(self, shapes: Sequence[tuple[int, ...]]) -> Layout:
        """The layout of a vector that has an array for each patch, of `shapes[i]` in batch i."""
        return Layout([len(batch.patches) for batch in self.batches], shapes)

    @cached_property
    def pattern(self) -> Pattern:
        """The sparsity of the system for the traces."""
        num_facets, unknowns_per_facet = self.model.trace_dofs.shape
        return Pattern([batch.facets for batch in self.batches], num_facets, unknowns_per_facet)

    @cached_property
    def to_cell_dofs(self) -> sparse.csr_array:
        """The matrix that takes a local vector to the DOLFINx dofs of u0."""
        # Unpacking 0, 1, 2, ... tells where each unknown of each patch lies in the vector.
        places_by_batch = self.layout.unpack(np.arange(self.layout.size))  # Each (patch, unknown).
        u0 = slice(self.num_free, self.num_inner)
        patches_and_places = [
            (batch.patches, places[:, u0])
            for batch, places in zip(self.batches, places_by_batch, strict=True)
        ]
        # The matrix copies u0 from those places. On a polytope, it evaluates u0 at the nodes.
        return self._u0.embedding(patches_and_places, width=self.layout.size)

    def motion(self, cell_dofs: Floats, trace: Floats) -> Motion:
        """The motion with these DOLFINx dofs of u0 and this trace vector. Its free strain is 0.

        Dofs that are not one polynomial on a polytope are projected on one, in L2.
        """
        # Two local vectors are added, each of which is 0 outside its own unknowns.
        # `trace[batch.dofs]` is (patch, trace unknown). Each row gets `num_inner` zeros in front.
        zeros_before_traces = ((0, 0), (self.num_inner, 0))
        traces_alone = self.layout.pack(
            np.pad(trace[batch.dofs], zeros_before_traces) for batch in self.batches
        )
        u0_alone = self._u0.coefficients(self.to_cell_dofs, cell_dofs)  # Undoes `to_cell_dofs`.
        return Motion(traces_alone + u0_alone, trace)

    def at_rest(self) -> Motion:
        """The motion that is zero."""
        return Motion(np.zeros(self.layout.size), np.zeros(self.model.trace_dofs.size))


def _batches(model: Model) -> list[Batch]:
    """Group each material's patches by their number of traces, and so of facets."""
    trace = Field(model.space.trace, model.patches, model.space.entity_maps)
    batches = []
    for part in model.parts:  # A part is one material, with this rank's patches of it.
        for patches in group_by_counts([trace], part.patches):
            simplices = model.patches.cells(patches).cells  # Those of each patch in turn.
            of_simplices = trace.entities[simplices]  # The facets, by simplex and side.
            # A facet inside a polytope has no trace, and is marked by a negative number.
            # Each of these patches has equally many other facets, which gives (patch, side).
            facets = of_simplices[of_simplices >= 0].reshape(len(patches), -1)

            # With n unknowns on a facet, facet f has the entries from n f to n f + n - 1.
            dofs = unrolled(facets, trace.per_entity)  # (patch, side × n)
            batches.append(Batch(part, patches, facets, dofs))
    return batches
