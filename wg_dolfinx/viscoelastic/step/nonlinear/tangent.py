"""The linear system of a Newton step, with the consistent tangent D = (C + Δt creep'(σ))⁻¹.

D is dense in each cell. It is split into a diagonal, which `Equilibrium` takes as it does for a
linear material, pressure and all, and a rest, which is one more term. Each compliance on the
diagonal is the sum of the sizes in a row of D⁻¹. By Gershgorin's theorem the rest is then
positive semi-definite.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError, collective
from wg_dolfinx.solvers.trace.choice import COUNTLESS
from wg_dolfinx.viscoelastic.constitutive.groups import PatchGroup
from wg_dolfinx.viscoelastic.constitutive.step_law import Law
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.step.equilibrium import Equilibrium
from wg_dolfinx.viscoelastic.step.steps import Steps
from wg_dolfinx.viscoelastic.terms.term import Term

# About so many solves are made with one tangent.
_SOLVES = 10


class _Rest(Term):
    """Wᵀ X W, with a dense X for each patch of the batches that have one."""

    def __init__(self, modes: Modes) -> None:
        self._modes = modes
        self.matrices: dict[int, Floats] = {}

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        if batch in self.matrices:
            own = self.matrices[batch][blocks.start * lanes.LANES : blocks.stop * lanes.LANES]
            columns = lanes.unpack(self._modes.columns(batch, blocks), len(own))
            matrices += lanes.pack(columns @ own @ columns.swapaxes(1, 2))

    def stress(self, strain: Floats) -> Floats:
        stress, layout = np.zeros_like(strain), self._modes.layout
        by_batch, views = layout.unpack(strain), layout.views(stress)
        for batch, own in self.matrices.items():
            views[batch][:] = lanes.pack((own @ by_batch[batch][..., None])[..., 0])
        return stress


class Tangent:
    """The factored system at one stress. Creation and `solve` are collective.

    Attributes:
        softness: What `Law.softness` gave for that stress.
    """

    def __init__(self, steps: Steps, law: Law, stress: Floats, dt: float) -> None:
        self._body = body = steps.body
        self._rest, diagonals = _Rest(body.arms.modes), []
        with collective(body.comm):
            for run, (own, rows) in zip(law.groups, law.each(stress), strict=True):
                diagonals.append(self._split(run, own.tangent(rows)))
        compliances = [
            lanes.pack(np.pad(rows, ((0, -len(rows) % lanes.LANES), (0, 0)), "edge"))
            for rows in law.by_batch(diagonals)
        ]
        self.softness = law.softness(stress)
        self._equilibrium = Equilibrium(body, dt, compliances, steps.solver, [self._rest], _SOLVES)
        self._steps = steps

    def close(self) -> None:
        """Free the PETSc objects."""
        self._equilibrium.system.destroy()

    def _split(self, run: PatchGroup, compliance: Floats) -> Floats:
        """Keep the rest, and return the compliances of the diagonal."""
        if compliance.ndim == 2:
            return compliance
        diagonal, identity = np.abs(compliance).sum(axis=2), np.eye(compliance.shape[1])
        rigid = diagonal == 0  # The bulk of an incompressible material has no rest.
        try:
            stiffness = np.linalg.inv(compliance + rigid[:, None] * identity)
        except np.linalg.LinAlgError:
            raise SolveError("The tangent of a cell is singular to working precision.") from None
        if run.batch not in self._rest.matrices:
            count = len(self._body.cells.batches[run.batch].patches)
            self._rest.matrices[run.batch] = np.zeros((count, *identity.shape))
        rest = stiffness - identity / (diagonal + rigid)[:, None]
        self._rest.matrices[run.batch][run.rows] = rest
        return diagonal

    def solve(
        self, given: Floats, force: Floats, traction: Floats, moved: Floats
    ) -> tuple[Floats, Motion, Floats]:
        """The stress, the displacement and the reactions of a linear body with the stiffness D.

        Args:
            given: A strain that causes no stress, as a vector of modes.
            force: A local vector.
            traction: A trace vector.
            moved: The values of the fixed unknowns.
        """
        body, system, modes = self._body, self._equilibrium, self._body.arms.modes
        reduced = system.reduced(force + modes.force(self._rest.stress(given)))
        reduced += system.reduced_strain(given)
        try:
            solution, reaction = system.solve(reduced, traction, moved)
        except SolveError:
            if system.system.is_direct or not self._steps.solver.factors(COUNTLESS):
                raise
            system.renew(COUNTLESS)  # Iteration was only the faster choice.
            solution, reaction = system.solve(reduced, traction, moved)
        self._steps.effort.count_solve(system.system.iterations)
        local, inner, pressures = np.empty(body.cells.layout.size), body.cells.num_inner, []
        views = system.layout.views(reduced), body.cells.layout.views(local)
        for cells, gains, x, own in zip(system.condensations, system.gains, *views, strict=True):
            cells.backward(x, solution)
            traces = inner + gains.shape[1]
            own[:, :inner], own[:, inner:] = x[:, :inner], x[:, traces:]
            pressures.append(gains * x[:, inner:traces][:, ::-1])
        stress = modes.of(local) - given
        rest = self._rest.stress(stress)
        for view, stiffness, own in zip(
            modes.layout.views(stress), system.stiffness, pressures, strict=True
        ):
            view *= stiffness
            view[:, body.arms.bulk][:, : own.shape[1]] = own
        return stress + rest, Motion(local, solution[: len(traction)]), reaction
