"""A rank's cells in batches, and the vectors of their unknowns."""

from __future__ import annotations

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
    """Patches of one material with equal numbers of facets.

    Attributes:
        facets: The facets of each patch.
        dofs: The entries of a trace vector at each patch.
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
    """An increment over a time. Few steps' velocities are read, so it is divided only then."""

    def __init__(self, increment: Motion, time: float) -> None:
        self._increment, self._time = increment, time

    @cached_property
    def local(self) -> Floats:  # type: ignore[override]
        return self._increment.local / self._time

    @cached_property
    def trace(self) -> Floats:  # type: ignore[override]
        return self._increment.trace / self._time


class Cells:
    """The batches of a model.

    A *local vector* has, for each patch, the geometry's free strain if there is one, then u0, and
    then ub on each of its facets.

    Attributes:
        layout: That of a local vector.
        num_free: How many entries of a patch are the free strain.
        num_inner: How many are not traces.
    """

    def __init__(self, model: Model) -> None:
        self.model, space = model, model.space
        self._cell = Field(space.cell, model.patches)
        trace = Field(space.trace, model.patches, space.entity_maps)
        self.batches = []
        for part in model.parts:
            for patches in group_by_counts([trace], part.patches):
                facets = trace.entities[model.patches.cells(patches)[0]]
                facets = facets[facets >= 0].reshape(len(patches), -1)
                self.batches.append(
                    Batch(part, patches, facets, unrolled(facets, trace.per_entity))
                )
        self.stress_basis = StressBasis(model)
        self.num_free = self.stress_basis.size * bool(len(model.geometry.thickness))
        self.num_inner = self.num_free + self._cell.per_entity
        self.layout = self.layout_of([(self.num_inner + b.dofs.shape[1],) for b in self.batches])

    def layout_of(self, shapes: list[tuple[int, ...]]) -> Layout:
        """The layout of a vector with an array of these shapes for the patches of each batch."""
        return Layout([len(batch.patches) for batch in self.batches], shapes)

    @cached_property
    def pattern(self) -> Pattern:
        """The sparsity of the trace system."""
        return Pattern([batch.facets for batch in self.batches], *self.model.trace_dofs.shape)

    @cached_property
    def to_cell_dofs(self) -> sparse.csr_array:
        """The matrix that takes a local vector to the DOLFINx dofs of u0."""
        places = self.layout.unpack(np.arange(self.layout.size))
        groups = [
            (batch.patches, own[:, self.num_free : self.num_inner])
            for batch, own in zip(self.batches, places, strict=True)
        ]
        return self._cell.embedding(groups, self.layout.size)

    def motion(self, cell_dofs: Floats, trace: Floats) -> Motion:
        """The motion with these DOLFINx dofs of u0 and this trace vector."""
        local = self.layout.pack(
            np.pad(trace[batch.dofs], ((0, 0), (self.num_inner, 0))) for batch in self.batches
        )
        return Motion(local + self._cell.coefficients(self.to_cell_dofs, cell_dofs), trace)

    def at_rest(self) -> Motion:
        """The motion that is zero."""
        return Motion(np.zeros(self.layout.size), np.zeros(self.model.trace_dofs.size))
