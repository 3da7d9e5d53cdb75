"""One backward Euler step, solved by Newton's method on PETSc's SNES.

The unknowns are the stress σ, the increment Δu of the displacement, and the supports' reactions.
They must meet equilibrium, the supports, and the materials' *law*:

    misfit = (strain that the materials need to reach σ) - (strain of Δu - stress-free strain) = 0

Only the law is nonlinear. So the first iteration finds equilibrium, and the later ones keep it
while they lower the complementary energy. That is a convex function of σ, and along changes of σ
that keep equilibrium, its derivative is the misfit. Stresses and strains are flat vectors of this
rank's coefficients, and the dot product of two is this rank's share of the integral of σ : ε.

An *iterate* holds the three unknowns in four parts, since it has Δu twice:

- `stress`: σ.
- `local`: Δu by cell, with each cell's own copy of the unknowns on its facets. It gives the strain.
- `trace`: Δu on this rank's facets, once each. The supports act on it.
- `reaction`: The supports' force at each unknown that they fix.

No equation ties `local` to `trace`. They agree because both start at zero, and each linear solve
finds the facets' values and then copies them to the cells.

The *residual* holds the three conditions in four parts of the same lengths:

- `strain`: Minus the misfit.
- `force` and `traction`: The cells' and the facets' terms of equilibrium. Their sum must vanish.
- `gap`: Δu at each fixed unknown, less what the supports prescribe.

A *step* is always the step in time. What one iteration subtracts from the unknowns is an *update*.
It is solved for with the *tangent*, a factored linear system. One tangent serves later iterations
and steps too, until it no longer fits.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.nonlinear.convergence import Convergence
from wg_dolfinx.viscoelastic.step.nonlinear.equations import StepEquations, Strains
from wg_dolfinx.viscoelastic.step.nonlinear.line_search import best_length
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns

_Reason = PETSc.SNES.ConvergedReason


class StepResult(NamedTuple):
    """The state at the end of a step, and the power that this rank dissipates in it."""

    state: Instant
    power: float


class ImplicitStep:
    """A backward Euler step from any start. Creation and all methods are collective.

    Call `solve`, and then `result`.

    Args:
        workspace: What the steps share: the body, the laws of its materials, and the tangent.
        loads: The load case.
        start: The displacement before the step, and in `arms` the stress of each of the materials'
            Maxwell *arms*, which act side by side. It need not be in equilibrium.
        dt: The length of the step in time.
        end: The time at the step's end. If the loads or the temperature jump then, the step takes
            their values from just before the jump.
        may_jump: Whether they may jump then, even if no break is known at that time.
    """

    def __init__(
        self,
        workspace: Workspace,
        loads: LoadCase,
        start: Unknowns,
        dt: float,
        end: float,
        may_jump: bool = False,
    ) -> None:
        self.end = end
        self._workspace = workspace
        self._body = workspace.steps.body
        self._start = start
        self._dt = dt

        breaks = loads.loading.breaks  # The times at which a load jumps or has a kink.
        self._ends_at_break = may_jump or end in breaks
        # At a break, the loads are read at a time just before it, which is on its side -1.
        time = breaks.beside(end, side=-1) if self._ends_at_break else end

        # The law gives the strain that the materials need to reach any stress over this step.
        law = workspace.materials.law(start.arms, dt, time)
        self._sample = loads.loading.sample(time)  # The numbers that fix all loads at that time.
        forcing = loads.forcing(self._sample)  # The forces, and the given motions and strains.
        self._equations = StepEquations(self._body, law, start, forcing, dt)
        # Newton's unknowns, end to end. `as_iterate` splits them into views of the four parts.
        self._iterate_vector = np.zeros(self._equations.size)

    def solve(
        self, guess: Floats, tolerance: float, most_iterations: int, scales: Floats | float = np.inf
    ) -> None:
        """Iterate until the materials' law holds.

        Each *group* of cells is tested by itself. A group is the cells of one material that have a
        similar shear modulus μ and a similar rate of relaxation (see error_norm.py). With |·| for
        the root mean square over a group, the test is about

            |misfit| ≤ tolerance × min(scales, max(|strain of Δu|, |σ / 2μ|)).

        convergence.py has the exact test, which also bounds the round-off of the linear solve.

        Args:
            guess: The arms' stress to start from.
            tolerance: The relative error that is allowed in the strain.
            most_iterations: The number of iterations to give up after.
            scales: An upper limit for the strain that the error is relative to, as one number for
                each group or one for all. A lower one makes the test stricter.

        Raises:
            SolveError: If it does not converge.
        """
        # The guess is written into the vector of unknowns, as the total stress of all arms.
        stress = self._equations.as_iterate(self._iterate_vector).stress
        stress[:] = self._body.arms.stress(guess)
        convergence = Convergence(self._workspace, stress, tolerance, scales)
        newton = _Newton(
            self._workspace, self._equations, convergence, self._iterate_vector, most_iterations
        )
        newton.run()

    def result(self, before: Instant, book_damping_as: str | None) -> StepResult:
        """The state that `solve` has found.

        Args:
            before: The state at the start, for its counts and its sums of energies.
            book_damping_as: Which of those sums gets the energy that backward Euler damps:
                "numerical" or "dissipated". With `None`, no energy at all is booked, and the
                caller does that itself.
        """
        equations = self._equations
        solution = equations.as_iterate(self._iterate_vector)
        # Any rigid motion that no support stops is removed.
        increment = self._body.free.centred(Motion(solution.local, solution.trace))
        at_end = equations.law.end(solution.stress)  # The arms' stress, and the dissipation.
        response = Response(
            arms=at_end.arms,
            increment=increment,
            reaction=solution.reaction.copy(),
            forces=equations.forces,
            growth=equations.growth,  # The change of any stress-free strain, such as a thermal one.
        )

        energies = {}
        keeps_energies = self._workspace.steps.energy  # An option of the whole run.
        if keeps_energies and book_damping_as:
            energies = self._energies(response, at_end.dissipated, book_damping_as)

        state = before.after_step(
            energies,
            time=self.end,
            unknowns=response.end(self._start),  # The start, with the step's changes applied.
            velocity=increment * (1 / self._dt),
            reaction=response.reaction,
            sample=self._sample,
            # At a break, the response to any jump of the loads has yet to be added.
            settled=not self._ends_at_break,
        )
        return StepResult(state, power=at_end.dissipated / self._dt)

    def _energies(
        self, response: Response, dissipated: float, book_damping_as: str
    ) -> dict[str, float]:
        """What the step adds to this rank's sums of energies."""
        body = self._body
        # `work` pairs each response's loads with each one's increment, so here it is 1 × 1.
        energies = {"dissipated": dissipated, "work": work(body, [response]).item()}

        # Backward Euler damps as much energy as the step's changes alone would store. Energy is
        # stored in the arms' springs, and in terms such as a `Spring` condition. The first share
        # follows from the stress. The second follows from the displacement, so it needs Δu.
        damped = body.stored(response.arms - self._start.arms, response.increment.local)
        energies[book_damping_as] = energies.get(book_damping_as, 0.0) + damped
        return energies


class _Newton:
    """One run of SNES, and its callbacks. PETSc has no matrix: `apply` does the whole linear solve.

    SNES starts with `_evaluate` and `_judge` for the guess. Each iteration then calls `_linearise`,
    `apply`, `_search_line`, `_evaluate` and `_judge`, in that order. They pass on this state:

    - `_linearise` sets `_needs_line_search`, for `_search_line`.
    - `apply` sets `_local_update` and `_evaluate` sets `_strains`, both for `_judge`.
    - `_linearise` or `apply` may set `_failure`, which `run` raises.

    Args:
        workspace: It holds the tangent.
        equations: The equations to solve.
        convergence: Says when to stop. Its `is_reached` also records each iterate's error. From
            those, `has_begun` tells if there is any yet, and `is_slow` if the last fell too little.
        iterate_vector: The first iterate. PETSc works in this array, and leaves the solution there.
        most_iterations: When to give up.
    """

    _strains: Strains  # Of the latest iterate.

    def __init__(
        self,
        workspace: Workspace,
        equations: StepEquations,
        convergence: Convergence,
        iterate_vector: Floats,
        most_iterations: int,
    ) -> None:
        self._comm = workspace.steps.body.comm
        self._workspace = workspace
        self._equations = equations
        self._convergence = convergence
        self._iterate_vector = iterate_vector
        self._most_iterations = most_iterations
        self._needs_line_search = False
        # The `local` displacement of the latest update, before any line search.
        # The test of convergence estimates the solve's round-off from it.
        self._local_update = np.zeros_like(equations.as_iterate(iterate_vector).local)
        # A callback keeps a `SolveError` here, so that SNES can end in order before it is raised.
        self._failure: SolveError | None = None

    def run(self) -> None:
        """Iterate to the solution, or raise `SolveError`."""
        with ExitStack() as stack:
            x = PETSc.Vec().createWithArray(self._iterate_vector, comm=self._comm)
            residual = x.duplicate()
            jacobian = PETSc.Mat().createPython((x.getSizes(), x.getSizes()), self, self._comm)
            snes = PETSc.SNES().create(self._comm)
            for petsc_object in (x, residual, jacobian, snes):
                stack.callback(petsc_object.destroy)

            self._configure(snes, residual, jacobian)
            try:
                snes.solve(None, x)
            except PETSc.Error as error:
                # PETSc wraps the exception of a callback, such as Ctrl-C.
                raise error.__cause__ or error from None
            has_converged = snes.getConvergedReason() > 0

        if self._failure or not has_converged:
            self._workspace.close()  # The next attempt starts with a new tangent.
            raise self._failure or SolveError("Newton's method does not converge.")

    def _configure(self, snes: PETSc.SNES, residual: PETSc.Vec, jacobian: PETSc.Mat) -> None:
        snes.setType("newtonls")
        snes.setFunction(self._evaluate, residual)
        snes.setJacobian(self._linearise, jacobian)
        snes.setConvergenceTest(self._judge)
        snes.setTolerances(max_it=self._most_iterations + 1)  # `_judge` gives up first.

        # `_search_line` scales the update, and PETSc then takes all of it.
        snes.getLineSearch().setType("none")
        snes.setLineSearchPreCheck(self._search_line)

        # The whole linear solve poses as a preconditioner that is applied once.
        snes.getKSP().setType("preonly")
        preconditioner = snes.getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(self)  # PETSc calls `apply`.

    # The callbacks. They copy PETSc's read-only arrays, for which Numba would compile again.

    def _evaluate(self, _snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        iterate = self._equations.as_iterate(x.array_r.copy())
        self._strains = self._equations.strains(iterate)
        # PETSc sees the parts `strain`, `force`, `traction` and `gap` end to end.
        residual.array_w[:] = np.concatenate(self._equations.residual(iterate, self._strains))

    def _judge(self, _snes: PETSc.SNES, iteration: int, _norms: object) -> int:
        """Say whether to stop. All ranks agree, and `CONVERGED_ITERATING` means to go on."""
        # The guess need not be in equilibrium, so it is not tested. `_linearise` relies on this:
        # with no call of `is_reached`, `has_begun` stays false throughout the first iteration.
        if iteration == 0:
            return _Reason.CONVERGED_ITERATING

        iterate = self._equations.as_iterate(self._iterate_vector)
        if self._convergence.is_reached(iterate, self._strains, self._local_update):
            return _Reason.CONVERGED_FNORM_RELATIVE
        if iteration >= self._most_iterations:
            return _Reason.DIVERGED_MAX_IT
        return _Reason.CONVERGED_ITERATING

    def _linearise(
        self, _snes: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, _preconditioner: PETSc.Mat
    ) -> None:
        """Renew the tangent, if the old one no longer serves."""
        law = self._equations.law
        stress = self._equations.as_iterate(x.array_r).stress.copy()
        # A tangent is stale if there is none, or if some cell's compliance has moved far from the
        # one that was factored. Both tests give the same answer on all ranks.
        needs_tangent = self._workspace.is_stale(law, stress) or self._convergence.is_slow

        # An old tangent that still serves gives good full updates, so only a new one needs a line
        # search. The first iteration must take the full update even so, to reach equilibrium.
        # `has_begun` means "not the first iteration", because `_judge` returns early for the guess.
        self._needs_line_search = needs_tangent and self._convergence.has_begun
        if needs_tangent:
            try:
                self._workspace.renew(law, stress, self._equations.dt)
            except SolveError as error:
                self._failure = error
        jacobian.assemble()  # It is only a placeholder, but SNES wants it assembled.

    def apply(self, _pc: PETSc.PC, residual: PETSc.Vec, update: PETSc.Vec) -> None:
        """Solve for the update. A failure gives NaN, which ends the iteration."""
        tangent = self._workspace.tangent
        # `renew` drops the old tangent before it factors. So if it fails in `_linearise`, there
        # is none.
        if tangent is None:
            update.array_w[:] = np.nan
            return

        try:
            change = tangent.solve(self._equations.as_residual(residual.array_r.copy()))
        except SolveError as error:
            self._failure = error
            update.array_w[:] = np.nan
            return
        self._local_update = change.local
        update.array_w[:] = np.concatenate(change)

    def _search_line(self, x: PETSc.Vec, update: PETSc.Vec) -> bool:
        """Scale the update to where the complementary energy is about least. Says if it did."""
        if not self._needs_line_search or self._failure:
            return False
        equations = self._equations

        def slope_at(length: float) -> float:
            # The trial stress is σ = σ₀ - length × stress_update. The energy's derivative by
            # the length is then -misfit · stress_update, summed over the ranks.
            trial = equations.as_iterate(x.array_r - length * update.array_r)
            misfit = equations.strains(trial).misfit
            stress_update = equations.as_iterate(update.array_r).stress
            with np.errstate(all="ignore"):
                return -self._comm.allreduce(misfit @ stress_update)

        update.scale(best_length(slope_at))
        return True
