"""One implicit step, solved by Newton's method on PETSc's SNES.

The unknowns are the stress, the increment of the displacement, and the reactions. Only the
materials' law is nonlinear in them. So the first iteration finds equilibrium, and the later ones
keep it while they lower the complementary energy, which is convex.

A factored tangent serves later iterations and steps too, until it no longer fits.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError, on_any_rank
from wg_dolfinx.solvers.round_off import TOLERANCE, error_after, solve_error_by_scrambling
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns

# A tangent is renewed once a cell's softness has changed by the first factor, or an iteration
# leaves more than the second of the residual.
_STALE, _SLOW = 1.5, 0.35
# A smaller share of a strain is lost in round-off.
_NOISE = 1e-13
# The relative error of the tangent's entries.
_TANGENT_PRECISION = 1e-13
_REASON = PETSc.SNES.ConvergedReason


class ImplicitStep:
    """A backward Euler step from any start. Creation and all methods are collective.

    Args:
        workspace: What the steps share.
        loads: The load case.
        start: The unknowns before it. They need not be in equilibrium.
        dt: Its size.
        end: The time of its loads and of the ambient. At a jump, they are those before it.
    """

    def __init__(
        self, workspace: Workspace, loads: LoadCase, start: Unknowns, dt: float, end: float
    ) -> None:
        self._workspace, self._start, self._dt, self._end = workspace, start, dt, end
        self._body = body = workspace.steps.body
        self._at_break = end in loads.loading.breaks
        time = loads.loading.breaks.beside(end, -1) if self._at_break else end
        self._law = workspace.materials.law(start.arms, dt, time)
        self._sample = loads.loading.sample(time)
        forcing = loads.forcing(self._sample)
        self._forces = forcing.forces
        self._moved = forcing.moved(body.supports, start.displacement.trace, dt)
        self._growth = forcing.growth(start.given)
        sizes = body.arms.modes.layout.size, body.cells.layout.size, body.model.trace_dofs.size
        self._cuts = np.cumsum(sizes)
        self._x = np.zeros(self._cuts[-1] + len(body.supports.constraints.fixed))
        self._residuals: list[float] = []
        self._correction = np.zeros(sizes[1])
        self._failure: SolveError | None = None

    def solve(self, guess: Floats, tolerance: float, most: int, scales: Any = np.inf) -> None:
        """Iterate until the law holds.

        Args:
            guess: The arms to start from.
            tolerance: The error allowed in the strain, relative to its growth or its elastic part.
            most: The number of iterations to give up after.
            scales: The largest strain that it is to be relative to, by group of the `ErrorNorm`.

        Raises:
            SolveError: If it does not converge.
        """
        self._tolerance, self._most, self._scales, self._searching = tolerance, most, scales, False
        self._x[: self._cuts[0]] = stress = self._body.arms.stress(guess)
        self._floor = self._workspace.norm.sizes([], [stress * self._workspace.to_strain])[0]
        with ExitStack() as stack:
            comm = self._body.comm
            x = PETSc.Vec().createWithArray(self._x, comm=comm)
            residual, snes = x.duplicate(), PETSc.SNES().create(comm)
            matrix = PETSc.Mat().createPython((x.getSizes(),) * 2, self, comm)
            for item in (x, residual, matrix, snes):
                stack.callback(item.destroy)
            snes.setType("newtonls")
            snes.setFunction(self._function, residual)
            snes.setJacobian(self._linearise, matrix)
            snes.setConvergenceTest(self._test)
            snes.setTolerances(max_it=most + 1)
            snes.getLineSearch().setType("none")
            snes.setLineSearchPreCheck(self._search)
            snes.getKSP().setType("preonly")
            snes.getKSP().getPC().setType("python")
            snes.getKSP().getPC().setPythonContext(self)
            try:
                snes.solve(None, x)
            except PETSc.Error as error:
                raise error.__cause__ or error from None  # That of a callback, such as Ctrl-C.
            reason = snes.getConvergedReason()
        if self._failure or reason <= 0:
            self._workspace.close()
            raise self._failure or SolveError("Newton's method does not converge.")

    def _misfit(self, x: Floats) -> tuple[Floats, Floats]:
        """What the law's strain exceeds that of the displacement by, and the latter."""
        stress, local, *_ = np.split(x, self._cuts)
        strain = self._body.arms.modes.of(local)
        free = strain if self._growth is None else strain - self._growth
        return self._law.strain(stress) - free, strain

    def _function(self, _: Any, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        body, forces, supports = self._body, self._forces, self._body.supports
        stress, local, trace, reaction = np.split(x.array_r.copy(), self._cuts)
        misfit, strain = self._misfit(x.array_r)
        self._measured = [
            misfit * self._workspace.emphasis,
            stress * self._workspace.to_strain,
            strain,
        ]
        force = body.arms.modes.force(stress) - sum(
            load.factor * load.shape for load in forces.body.values()
        )
        if (own := body.force(self._start.displacement.local + local)) is not None:
            force -= own
        traction = reaction @ supports.directions
        traction += 0 if forces.traction is None else forces.traction
        gap = supports.directions @ trace - (0 if self._moved is None else self._moved)
        residual.array_w[:] = np.concatenate([-misfit, force, -traction, gap])

    def _test(self, _: Any, iteration: int, __: Any) -> int:
        if iteration == 0:
            return _REASON.CONVERGED_ITERATING
        workspace, norm, whole = (
            self._workspace,
            self._workspace.norm,
            np.split(self._x, self._cuts)[1],
        )
        changes = [self._body.arms.modes.of(self._correction)]
        changes += [workspace.roughness(motion) for motion in (self._correction, whole)]
        with np.errstate(all="ignore"):
            misfit, stress, strain, change, rough, noise = norm.sizes([], self._measured + changes)
            scales = norm.scales(self._floor, stress, strain, None, self._tolerance)[1]
            scales = np.clip(self._scales, min(_NOISE / self._tolerance, 1) * scales, scales)
            scales = np.maximum(scales, 0.1 * _NOISE / self._tolerance * noise.max())
            # A slender body moves far more than it strains, and its solves lose digits for that.
            lost = error_after(
                change, solve_error_by_scrambling(change**2, rough**2, _TANGENT_PRECISION)
            )
            error, doubt = (misfit / scales).max(), (lost / scales).max()
        self._residuals.append(float(np.linalg.norm(misfit)) * (error > self._tolerance))
        if error <= self._tolerance and doubt <= max(self._tolerance, TOLERANCE):
            return _REASON.CONVERGED_FNORM_RELATIVE
        return _REASON.CONVERGED_ITERATING if iteration < self._most else _REASON.DIVERGED_MAX_IT

    def _linearise(self, _: Any, x: PETSc.Vec, matrix: PETSc.Mat, __: Any) -> None:
        workspace, stress = self._workspace, x.array_r[: self._cuts[0]].copy()
        stale = workspace.tangent is None
        if workspace.tangent:
            changes = np.abs(np.log(self._law.softness(stress) / workspace.tangent.softness))
            stale = on_any_rank(self._body.comm, (changes > np.log(_STALE)).any())
        slow = len(self._residuals) > 1 and self._residuals[-1] > _SLOW * self._residuals[-2]
        self._searching = bool(self._residuals) and (stale or slow)
        if stale or slow:
            try:
                workspace.renew(self._law, stress, self._dt)
            except SolveError as error:
                self._failure = error
        matrix.assemble()

    def apply(self, _: Any, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Solve with the tangent, as PETSc's preconditioner. A failure gives no finite step."""
        tangent, found = self._workspace.tangent, np.array(np.nan)
        try:
            if tangent:
                parts = np.split(residual.array_r.copy(), self._cuts)
                stress, motion, reaction = tangent.solve(*parts)
                found = np.concatenate([stress, motion.local, motion.trace, reaction])
                self._correction = motion.local
        except SolveError as error:
            self._failure = error
        step.array_w[:] = found

    def _search(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale the step to where the complementary energy is about least.

        Far above the solution, a full step takes only 1 / n of the stress away. So the search
        also goes beyond it, which PETSc's own do not.
        """
        if not self._searching or self._failure:
            return False

        def slope(length: float) -> float:
            misfit, _ = self._misfit(x.array_r - length * step.array_r)
            with np.errstate(all="ignore"):
                return -self._body.comm.allreduce(misfit @ step.array_r[: len(misfit)])

        first, low, high, length = slope(0), 0.0, np.inf, 1.0
        for _ in range(30 if first < 0 else 0):
            value = slope(length)
            if abs(value) <= -(0.1 if length == 1 else 1e-3) * first or high - low < 0.02 * low:
                break
            low, high = (length, high) if value < 0 else (low, length)
            length = min(2 * length, (low + high) / 2)
        step.scale(length)
        return True

    def result(self, before: Instant, damping: str | None) -> tuple[Instant, float]:
        """The state at the end, and the power that this rank dissipates in it.

        Args:
            before: The state at the start, for its counts and sums.
            damping: The sum that gets the energy that backward Euler damps. With `None`, all
                sums stay as they are.
        """
        body, start, steps, energies = self._body, self._start, self._workspace.steps, {}
        stress, local, trace, reaction = np.split(self._x, self._cuts)
        increment = body.free.centred(Motion(local, trace))
        end = self._law.end(stress)
        arms, dissipated = end.arms, end.dissipated
        response = Response(
            arms=arms,
            increment=increment,
            reaction=reaction.copy(),
            forces=self._forces,
            growth=self._growth,
        )
        if steps.energy and damping:
            energies = {"dissipated": dissipated, "work": work(body, [response]).item()}
            damped = body.stored(arms - start.arms, increment.local)
            energies[damping] = energies.get(damping, 0.0) + damped
        after = before.after_step(
            energies,
            time=self._end,
            unknowns=response.end(start),
            velocity=increment * (1 / self._dt),
            reaction=response.reaction,
            sample=self._sample,
            settled=not self._at_break,
        )
        return after, dissipated / self._dt
