"""The state of an evolution in a form that does not depend on the partition.

Every array has a row for each owned simplex. Cell values are at the nodes of Basix's
discontinuous Lagrange element (GLL variant). Facet values are along the axes, at the facet's
nodes sorted by their barycentric coordinates in the simplex, its last vertex first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, unrolled
from wg_dolfinx.assembly.geometry import sum_over_ranks
from wg_dolfinx.assembly.patches import barycentric
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.stepping.evolution import Evolution
from wg_dolfinx.viscoelastic.discretisation.modes import Batch
from wg_dolfinx.viscoelastic.stepping.motion import Motion
from wg_dolfinx.viscoelastic.results.fields import Results

_COUNTERS = ("steps", "solves", "factorisations")


@dataclass(frozen=True)
class State:
    """All that a problem needs to go on: numbers, and arrays with a row for each owned simplex."""

    scalars: dict[str, float]
    cells: dict[str, Floats]


class Archivist:
    """Converts between an evolution's unknowns and a `State`."""

    def __init__(self, evolution: Evolution, results: Results) -> None:
        self._evolution, self._results = evolution, results
        model = self._model = evolution.model
        skeleton, self._facets = model.skeleton, model.skeleton.facets
        self._present, count = self._facets >= 0, len(self._facets)
        self._cell_dofs = unrolled(model.space.cell.dofmap.list[:count], model.dim)
        self._stress_dofs = unrolled(model.stress_space.dofmap.list[:count], len(model.basis))
        self._arms = max(len(part.arms.weights) for part in model.parts)

        corners = skeleton.parent_nodes[skeleton.submesh.geometry.dofmaps[0]][self._facets]
        vertices = model.mesh.geometry.dofmaps[0][:count]
        ranks = (corners[..., None] == vertices[:, None, None]).argmax(axis=-1)
        nodes = barycentric(model.space.trace.element.basix_element.points)
        self._order = unrolled(np.argsort(1000.0**ranks @ nodes.T, axis=-1), model.dim)
        self._compliances = [
            None if evolution.cells.has_dashpots else np.linalg.inv(_springs(batch))
            for batch in evolution.cells.batches
        ]

    def _sorted(self, by_side: Floats) -> Floats:
        return np.take_along_axis(by_side, self._order, axis=2) * self._present[..., None]

    def _unsorted(self, stored: Floats) -> Floats:
        by_side = np.empty_like(stored)
        np.put_along_axis(by_side, self._order, stored, axis=2)
        return by_side

    def _from_facets(self, along_axes: Floats) -> Floats:
        return self._sorted(along_axes.reshape(self._model.trace_dofs.shape)[self._facets])

    def _to_facets(self, stored: Floats, add: bool = False) -> Floats:
        values = np.zeros(self._model.trace_dofs.shape)
        facets, sides = self._facets[self._present], self._unsorted(stored)[self._present]
        if add:
            np.add.at(values, facets, sides)
        else:
            values[facets] = sides
        return self._evolution.supports.to_frames(values.ravel())

    def save(self) -> State:
        """The present state."""
        evolution, model, supports = self._evolution, self._model, self._evolution.supports
        arrays = {}
        for name, motion in (
            ("displacement", evolution.displacement),
            ("velocity", evolution.velocity()),
        ):
            arrays[name] = motion.recover()[self._cell_dofs]
            arrays[f"trace_{name}"] = self._from_facets(supports.to_axes(motion.trace))
        forces = self._results.support_forces(evolution).reshape(model.trace_dofs.shape)
        forces = (
            sum_over_ranks(model.skeleton.index_map, forces) / model.skeleton.num_sides[:, None]
        )
        arrays["reaction"] = self._from_facets(forces)
        states = evolution.cells.states.unpack(evolution.state)
        arms = [
            self._save_arm([z[:, min(arm, z.shape[1] - 1)] for z in states])
            for arm in range(self._arms)
        ]
        arrays["arm_stress"], arrays["arm_jump"] = (
            np.stack(parts, axis=1) for parts in zip(*arms, strict=True)
        )
        scalars = {name: float(getattr(evolution, name)) for name in ("time", "peak", *_COUNTERS)}
        scalars["settled"] = float(not evolution.unsettled)
        return State(
            scalars | {k: float(model.comm.allreduce(v)) for k, v in evolution.sums.items()}, arrays
        )

    def _save_arm(self, modes: list[Floats]) -> tuple[Floats, Floats]:
        """The stress that an arm of weight 1 would carry, and the stretch of its facet springs."""
        cells, supports = self._evolution.cells, self._evolution.supports
        jumps = np.zeros(self._order.shape)
        for batch, z, compliance in zip(cells.batches, modes, self._compliances, strict=True):
            if compliance is not None:
                stretch = compliance @ z[:, batch.num_stress :].reshape(*compliance.shape[:3], 1)
                stretch = supports.to_axes(stretch, batch.facets)
                jumps[self._sides(batch.patches)] = stretch.reshape(-1, jumps.shape[2])
        return cells.stress_dofs(modes)[self._stress_dofs], self._sorted(jumps)

    def _load_arm(self, stress: Floats, jumps: Floats) -> list[Floats]:
        """The inverse of `_save_arm`."""
        cells, supports = self._evolution.cells, self._evolution.supports
        dofs = np.zeros(cells.to_stress_dofs.shape[0])
        dofs[self._stress_dofs] = stress
        modes, jumps = cells.stress_modes(dofs), self._unsorted(jumps)
        if cells.has_dashpots:
            return modes
        for i, batch in enumerate(cells.batches):
            stretch = jumps[self._sides(batch.patches)].reshape(*batch.facets.shape, -1, 1)
            springs = _springs(batch) @ supports.to_frames(stretch, batch.facets)
            modes[i] = np.hstack([modes[i], springs.reshape(len(springs), -1)])
        return modes

    def _sides(self, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        simplices, _ = self._model.patches.cells(patches)
        rows, sides = np.nonzero(self._present[simplices])
        return simplices[rows], sides

    def load(self, state: State) -> None:
        """Replace the present state."""
        evolution, model, cells = self._evolution, self._model, self._evolution.cells
        self._check(state)
        arrays, scalars = state.cells, state.scalars
        modes = np.zeros(cells.states.size)
        for arm in range(self._arms):
            own = self._load_arm(arrays["arm_stress"][:, arm], arrays["arm_jump"][:, arm])
            for batch, view, z in zip(cells.batches, cells.states.views(modes), own, strict=True):
                if arm < view.shape[1]:
                    view[:, arm, : z.shape[1]] = batch.lanes.pack(z)
        evolution.state = modes
        evolution.displacement = self._motion(arrays, "displacement")
        evolution.set_velocity(self._motion(arrays, "velocity"))
        reaction = self._to_facets(arrays["reaction"], add=True)[evolution.supports.fixed]
        evolution.reaction = lambda: reaction
        evolution.time, evolution.peak = scalars["time"], scalars["peak"]
        for name in _COUNTERS:
            setattr(evolution, name, int(scalars[name]))
        evolution.sums = {name: scalars[name] * (model.comm.rank == 0) for name in evolution.sums}
        evolution.unsettled = not scalars["settled"]
        evolution.applied = (
            None if evolution.unsettled else evolution.loading.sample(evolution.time, +1)
        )

    def _motion(self, arrays: dict[str, Floats], name: str) -> Motion:
        cell = np.zeros(self._evolution.cells.to_cell_dofs.shape[0])
        cell[self._cell_dofs] = arrays[name]
        return Motion(cell, self._to_facets(arrays[f"trace_{name}"]))

    def _check(self, state: State) -> None:
        own = self.save()
        with collective(self._model.comm):
            fits = own.scalars.keys() <= state.scalars.keys() and all(
                name in state.cells and state.cells[name].shape == array.shape
                for name, array in own.cells.items()
            )
            if not fits:
                raise InputError(
                    "The state belongs to another mesh, degree or material. Restore it into the "
                    "problem that it came from."
                )


def _springs(batch: Batch) -> Floats:
    """For each facet of each patch, the matrix from the stretch of its springs to their modes."""
    count, sides = batch.facets.shape
    matrices = batch.strain[:, batch.num_stress :, batch.num_inner :]
    size = matrices.shape[1] // sides
    return np.einsum("psisj->psij", matrices.reshape(count, sides, size, sides, size))
