"""The state in a form that does not depend on the partition.

Every array has a row for each owned simplex. Cell values are at the nodes of Basix's
discontinuous Lagrange element (GLL variant). Facet values are along the axes, at the facet's
nodes sorted by their barycentric coordinates in the simplex, its last vertex first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns


@dataclass(frozen=True)
class State:
    """All that a problem needs to go on, on any number of ranks.

    Args:
        scalars: The time, counts and energies, the same on every rank.
        cells: Arrays with a row for each owned simplex.
    """

    scalars: dict[str, float]
    cells: dict[str, Floats]


class StateConverter:
    """Converts between an `Instant` and a `State`. Its methods are collective."""

    def __init__(self, loads: LoadCase) -> None:
        self._loads, body = loads, loads.body
        self._body, self._model, model = body, body.model, body.model
        skeleton, self._facets = model.skeleton, model.skeleton.facets
        self._present, count = self._facets >= 0, len(self._facets)
        self._cell_nodes = model.space.cell.dofmap.list[:count]
        self._arms = max(len(part.spectrum.weights) for part in model.parts)

        corners = skeleton.parent_nodes[skeleton.submesh.geometry.dofmaps[0]][self._facets]
        vertices = model.mesh.geometry.dofmaps[0][:count]
        ranks = (corners[..., None] == vertices[:, None, None]).argmax(axis=-1)
        nodes = barycentric(model.space.trace.element.basix_element.points)
        self._order = unrolled(np.argsort(1000.0**ranks @ nodes.T, axis=-1), model.dim)

    def _sorted(self, by_side: Floats) -> Floats:
        return np.take_along_axis(by_side, self._order, axis=2) * self._present[..., None]

    def _unsorted(self, stored: Floats) -> Floats:
        by_side = np.empty_like(stored)
        np.put_along_axis(by_side, self._order, stored, axis=2)
        return by_side

    def _from_facets(self, trace: Floats) -> Floats:
        return self._sorted(trace.reshape(self._model.trace_dofs.shape)[self._facets])

    def _to_facets(self, stored: Floats, add: bool = False) -> Floats:
        values = np.zeros(self._model.trace_dofs.shape)
        facets, sides = self._facets[self._present], self._unsorted(stored)[self._present]
        if add:
            np.add.at(values, facets, sides)
        else:
            values[facets] = sides
        return values.ravel()

    def save(self, now: Instant) -> State:
        """The copy of a state."""
        body, model, arrays = self._body, self._model, {}
        for name, motion in {
            "displacement": now.unknowns.displacement,
            "velocity": now.velocity,
        }.items():
            arrays[name] = (body.cells.to_cell_dofs @ motion.local)[
                unrolled(self._cell_nodes, model.dim)
            ]
            arrays[f"trace_{name}"] = self._from_facets(motion.trace)
        forces = (now.reaction @ body.supports.directions).reshape(model.trace_dofs.shape)
        forces = sum_over_ranks(model.skeleton.index_map, forces)
        arrays["reaction"] = self._from_facets(forces / model.skeleton.num_sides[:, None])
        by_batch = body.arms.layout.unpack(now.unknowns.arms)
        arms = [
            self._save_arm([s[:, min(arm, s.shape[1] - 1)] for s in by_batch])
            for arm in range(self._arms)
        ]
        arrays["arm_stress"], arrays["arm_jump"] = (
            np.stack(parts, axis=1) for parts in zip(*arms, strict=True)
        )
        if self._loads.given_strains:
            # Its data, such as a user's temperature, may have changed by the time it is restored.
            given = now.unknowns.given
            given = np.zeros(body.arms.modes.layout.size) if given is None else given
            saved = self._save_arm(body.arms.modes.layout.unpack(given))
            arrays["given_strain"], arrays["given_jump"] = saved
        scalars = {"time": now.time, "steps": float(now.steps), "settled": float(now.settled)}
        scalars |= {f"peak_{group}": float(peak) for group, peak in enumerate(now.peaks)}
        return State(
            scalars | {k: float(model.comm.allreduce(v)) for k, v in now.sums.items()}, arrays
        )

    def _springs(self, i: int) -> tuple[Floats, tuple[Indices, Indices]]:
        """For a batch's facets, the matrices from the stretch of their springs to their stress.

        Also returns the simplex and the side of each facet. A dashpot has no springs.
        """
        batch, W = self._body.cells.batches[i], self._body.arms.modes.operators[i]
        matrices = lanes.unpack(W.jump[:, :, W.cell_nodes :], len(batch.patches))
        matrices = matrices * self._body.arms.moduli[i].shear[:, None, None]
        simplices, _ = self._model.patches.cells(batch.patches)
        rows, sides = np.nonzero(self._present[simplices] & bool(matrices.size))
        return matrices.reshape(len(rows), *matrices.shape[2:] * 2), (simplices[rows], sides)

    def _save_arm(self, modes: list[Floats]) -> tuple[Floats, Floats]:
        """The stress that an arm of weight 1 would carry, and the stretch of its facet springs."""
        arms, jumps = self._body.arms, np.zeros(self._order.shape)
        for i, own in enumerate(modes):
            springs, sides = self._springs(i)
            forces = own[:, arms.bulk.stop :].reshape(*springs.shape[:2], self._model.dim)
            jumps[sides] = np.linalg.solve(springs, forces).reshape(-1, jumps.shape[2])
        stress = arms.to_nodes(modes)
        return stress.reshape(len(stress), stress.shape[1] * stress.shape[2]), self._sorted(jumps)

    def _load_arm(self, stress: Floats, jumps: Floats) -> list[Floats]:
        """The inverse of `_save_arm`."""
        arms, jumps = self._body.arms, self._unsorted(jumps)
        shape = self._body.cells.stress_basis.size, len(self._model.geometry.basis)
        modes = arms.from_nodes(stress.reshape(-1, *shape))
        for i, own in enumerate(modes):
            springs, sides = self._springs(i)
            forces = springs @ jumps[sides].reshape(*springs.shape[:2], self._model.dim)
            own[:, arms.bulk.stop :] = forces.reshape(len(own), -1)
        return modes

    def load(self, state: State, like: Instant) -> Instant:
        """The state of a copy. `like` is any state of this body."""
        body, arrays, scalars = self._body, state.cells, state.scalars
        self._check(state, self.save(like))
        arms = np.zeros(body.arms.layout.size)
        for arm in range(self._arms):
            modes = self._load_arm(arrays["arm_stress"][:, arm], arrays["arm_jump"][:, arm])
            for view, own in zip(body.arms.layout.views(arms), modes, strict=True):
                view[:, arm : arm + 1] = lanes.pack(own)[:, None]
        time, settled = scalars["time"], bool(scalars["settled"])
        sample = self._loads.loading.sample(time, +1 if settled else -1)
        known, given = settled, self._loads.given(sample)
        if given is not None:
            modes = self._load_arm(arrays["given_strain"], arrays["given_jump"])
            present, given = given, body.arms.modes.layout.pack(modes)
            sizes = body.comm.allreduce(np.square([present - given, given]).sum(axis=1))
            known &= bool(sizes[0] <= 1e-20 * sizes[1])
        groups = range(sum(name.startswith("peak_") for name in scalars))
        return Instant(
            time,
            Unknowns(arms, self._motion(arrays, "displacement"), given),
            self._motion(arrays, "velocity"),
            body.supports.directions @ self._to_facets(arrays["reaction"], add=True),
            {name: scalars[name] * (body.comm.rank == 0) for name in like.sums},
            sample=sample if known else None,
            settled=settled,
            steps=int(scalars["steps"]),
            peaks=np.array([scalars[f"peak_{group}"] for group in groups]),
        )

    def _motion(self, arrays: dict[str, Floats], name: str) -> Motion:
        cell = np.zeros(self._body.cells.to_cell_dofs.shape[0])
        cell[unrolled(self._cell_nodes, self._model.dim)] = arrays[name]
        return self._body.cells.motion(cell, self._to_facets(arrays[f"trace_{name}"]))

    def _check(self, state: State, own: State) -> None:
        with collective(self._model.comm):
            needed = {name for name in own.scalars if not name.startswith("peak_")}
            fits = needed <= state.scalars.keys() and all(
                name in state.cells and state.cells[name].shape == array.shape
                for name, array in own.cells.items()
            )
            if not fits:
                raise InputError(
                    "The state belongs to another mesh, degree or material. Restore it into the "
                    "problem that it came from."
                )
