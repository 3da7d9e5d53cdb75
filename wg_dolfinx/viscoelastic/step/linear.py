"""One backward Euler solve for linear materials, from any start, for a step of a fixed size.

A material is Maxwell *arms* side by side, each with a weight, a rate, and a stress s for every
*mode* (coefficient) of a cell's strain W u. Over a step, s decays by d = 1 / (1 + rate Δt). A mode
has one modulus E for all arms. A given strain g, such as a thermal one, causes no stress. Springs
and the like add the stiffness G and the damping V. Under the loads f, the increment Δu solves

    (Wᵀ E Σ weight d W + G + V / Δt) Δu = f - G u - Wᵀ Σ weight d (s - E Δg),

and then s ← d (s + E (W Δu - Δg)). The part of the right-hand side that comes from s is the
*history*. That side is the residual of equilibrium, so round-off never accumulates into a drift.

There are two special cases:

- Δt may be 0, for the response to a sudden load. Then d = 1, and the body has no V.
- In a nearly incompressible body, each mode of the change of volume has a *pressure* as one more
  unknown. In those modes, s gains its E (W Δu - Δg) from the pressure, and not from the strain.

`equilibrium.py` has the matrix, with the pressures' rows. It eliminates each cell's inner unknowns,
and solves for the *traces*, on the facets, either directly or by iteration. It takes a right-hand
side as a *reduced* vector: the cells' forces and pressures' rows, after forward substitution.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.round_off import LARGE_SOLVE_ERROR, can_refine, refine, solve_error_by_trial
from wg_dolfinx.solvers.trace.choice import USUAL_ITERATIONS
from wg_dolfinx.solvers.trace.solver import TraceSolver
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.forcing import Forces, Forcing
from wg_dolfinx.viscoelastic.step import round_off
from wg_dolfinx.viscoelastic.step.arm_tables import decay_over_step, stiffness_of_arms
from wg_dolfinx.viscoelastic.step.braked_turns import equilibrium_for
from wg_dolfinx.viscoelastic.step.effort import Effort
from wg_dolfinx.viscoelastic.step.equilibrium import TraceSolution
from wg_dolfinx.viscoelastic.step.kernels import add_scaled, relax
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Unknowns

# However few its iterations, an iterative solve costs at least this share of a usual one.
_LEAST_COST = 0.5

# The force of the trial solve on every facet. It is oblique, so that it bends any plate or beam.
_TRIAL_FORCE = (1.0, 0.6, 0.3)


@dataclass(frozen=True, eq=False)
class _KeptLoad:
    """A body force's `shape` in space, and the reduced vector of that shape."""

    shape: Floats
    reduced: Floats


class Step:
    """The factored system for one Δt. It serves any loads. Every method is collective.

    `solve` gives the response from a start, and repairs its round-off if need be. Call `close` at
    the end.

    Cells come in *batches* of one material and shape. `layout.views(vector)` gives a flat vector's
    array for each batch, without a copy. The cells go in *blocks* of 8, with one in each *lane*.
    The stresses s are (block, arm, mode, lane), and a strain is (block, mode, lane). A motion's
    `local` vector has each cell's own copy of its unknowns.

    `Unknowns.arms` and `Response.arms` hold the stresses s, whereas `body.arms` is the materials.

    Args:
        body: The body.
        solver: Solves for the unknowns on its facets.
        effort: Where the solves and factorisations are counted.
        dt: The size of the step.

    Raises:
        SolveError: If the matrix is singular, or round-off swamps its solves.
    """

    def __init__(self, body: Body, solver: TraceSolver, effort: Effort, dt: float) -> None:
        self.dt = dt
        self._body = body
        self._solver = solver
        self._effort = effort
        self._iterations = 0  # of the solve that is under way
        # What iteration has cost so far. A solve with the usual number of iterations counts as 1.
        self._iteration_cost = 0.0
        self._last_taken: Response | None = None
        self._kept_loads: dict[Hashable, _KeptLoad] = {}  # by the key of each body force

        materials = body.arms
        batches = range(len(body.cells.batches))
        # Each decay has `factors` d, `weights` weight × d, and `compliance` 1 / (E Σ weight d).
        self._decays = [decay_over_step(materials, batch, dt) for batch in batches]
        self._decayed_weights = [decay.weights for decay in self._decays]

        compliances = [decay.compliance for decay in self._decays]
        self._equilibrium = equilibrium_for(body)(
            body, dt, compliances, solver, self._expected_solves()
        )
        # A stiffness has the stress that an arm gains `per_strain` and `per_pressure`. The first is
        # E, but 0 in the modes that have a pressure, which take their stress from the second.
        self._stiffnesses = [
            stiffness_of_arms(materials, batch, decay, self._equilibrium.moduli[batch])
            for batch, decay in enumerate(self._decays)
        ]

        # The relative error that round-off gives a solve. A direct solver finds it once, by a
        # trial. An iteration estimates it anew from each result.
        self._solve_error = 0.0
        self._find_solve_error()
        effort.count_factorisation()

    @property
    def cell_factor_bytes(self) -> int:
        """The memory that the factors of this rank's cells take."""
        return sum(cells.upper.nbytes for cells in self._equilibrium.condensations)

    def close(self) -> None:
        """Free the PETSc objects."""
        self._equilibrium.close()

    def solve(self, start: Unknowns, forcing: Forcing, history: Floats | None = None) -> Response:
        """The response to some loads.

        Args:
            start: The unknowns before the step. They need not be in equilibrium.
            forcing: The loads at its end.
            history: `self.history(start.arms)`, if the caller has it. It is overwritten.
        """
        self._iterations = 0
        self._factor_if_it_pays()
        if history is None:
            history = self._history_of(start)

        # The increments that the supports prescribe, and the *growth* Δg. `None` stands for zero.
        moved = forcing.moved(self._body.supports, start.displacement, self.dt)
        growth = forcing.growth(start.given)

        # The net start has s - E Δg for s. The update of the stress then needs no Δg of its own.
        net_start = start
        if growth is not None:
            # This adds Wᵀ Σ weight d E Δg, with the pressures' part of it in their own rows.
            history += self._equilibrium.reduced_strain(growth)
            net_start = Unknowns(self._less_growth(start.arms, growth), start.displacement)
        del start  # Its stresses need not outlive their copy.

        response = self._respond(net_start, forcing.forces, history, moved)
        response.growth = growth
        # Refinement may change the solver, so the kind of the first solve is noted before it.
        was_direct = self._equilibrium.system.is_direct
        response = self._refined(net_start, response)
        self._effort.count_solve(self._iterations + int(was_direct))  # A direct one counts as 1.

        # Any rigid motion that no support stops is removed.
        response.increment = self._body.free.centred(response.increment)
        return response

    def take(self, start: Unknowns, forcing: Forcing) -> Response:
        """Solve, and keep the result's history for a next step of this size that starts from it."""
        self._last_taken = self.solve(start, forcing)
        return self._last_taken

    def history(self, arms: Floats) -> Floats:
        """The forces -Wᵀ Σ weight d s with which a stress enters the step, as a reduced vector."""
        stress = self._body.arms.stress(arms, self._decayed_weights)
        return self._equilibrium.reduced(-self._body.arms.modes.force(stress))

    def _history_of(self, start: Unknowns) -> Floats:
        """The history of a start. If `take` has just led there, it is already known."""
        last = self._last_taken
        self._last_taken = None
        if last is not None and last.arms is start.arms:
            return last.history
        return self.history(start.arms)

    def _less_growth(self, stresses: Floats, growth: Floats) -> Floats:
        """s - E Δg. A mode with a pressure keeps its s, since the pressure's row has its Δg."""
        net_stresses = stresses.copy()
        by_batch = self._body.arms.layout.views(net_stresses)
        strains = self._body.arms.modes.layout.views(growth)
        for stress, strain, stiffness in zip(by_batch, strains, self._stiffnesses, strict=True):
            of_growth = stiffness.per_strain * strain  # E Δg, as (block, mode, lane).
            stress -= of_growth[:, None]  # Every arm loses the same.
        return net_stresses

    def _respond(
        self,
        start: Unknowns,
        forces: Forces,
        reduced: Floats,
        moved: Floats | None = None,
        velocity: Floats | None = None,
    ) -> Response:
        """Solve once, with no refinement.

        Args:
            start: The unknowns before the step, with any E Δg already taken from the stresses.
            forces: The loads.
            reduced: The history, with the part of any Δg. To save memory, this one array becomes
                the whole right-hand side, and then the history of the response.
            moved: The increments of the fixed unknowns, or `None` for zero.
            velocity: For a correction, the velocity that the step has reached so far.
        """
        self._add_body_loads(forces, reduced)
        force_of_terms = self._body.force(start.displacement.local, velocity)  # -G u - V v
        if force_of_terms is not None:
            reduced += self._equilibrium.reduced(force_of_terms)

        solution = self._solve_traces(reduced, forces.traction, moved)

        # `_pass_over_cells` fills in the empty arrays.
        body = self._body
        response = Response(
            arms=np.empty(body.arms.layout.size),
            increment=Motion(np.empty(body.cells.layout.size), solution.traces),
            strain=np.empty(body.arms.modes.layout.size),
            reaction=solution.reaction,
            forces=forces,
            history=reduced,
        )
        self._pass_over_cells(solution.unknowns, start.arms, response)
        return response

    def _add_body_loads(self, forces: Forces, reduced: Floats) -> None:
        """Add the body forces to a reduced vector.

        Each is `load.factor` times the local vector `load.shape`. That vector is reduced only once,
        for as long as its key comes with the very same array.
        """
        for key, load in forces.body.items():
            kept = self._kept_loads.get(key)
            if kept is None or kept.shape is not load.shape:
                kept = _KeptLoad(load.shape, self._equilibrium.reduced(load.shape))
                self._kept_loads[key] = kept
            add_scaled(load.factor, kept.reduced, reduced)

    def _pass_over_cells(self, solved: Floats, stresses: Floats, response: Response) -> None:
        """Fill in a response's arrays on the cells, from the `stresses` at the start.

        `solved` has the increments of the traces, and then any mean pressure of each cell. The
        kernel `relax` finds each cell's Δu by back substitution, and then its strain and new
        stresses. It replaces the right-hand side in `response.history` by the new history.
        """
        body = self._body
        old_stresses = body.arms.layout.views(stresses)
        reduced = self._equilibrium.layout.views(response.history)
        increments = body.cells.layout.views(response.increment.local)
        strains = body.arms.modes.layout.views(response.strain)
        new_stresses = body.arms.layout.views(response.arms)
        for batch, condensation in enumerate(self._equilibrium.condensations):
            relax(
                solved,
                body.arms.modes.operators[batch],
                condensation.upper,
                condensation.places,
                body.arms.bulk.start,
                self._stiffnesses[batch].per_strain,
                self._stiffnesses[batch].per_pressure,
                self._decays[batch].factors,
                self._decays[batch].weights,
                old_stresses[batch],
                reduced[batch],
                increments[batch],
                strains[batch],
                new_stresses[batch],
            )

    # The choice between iteration and a direct solver. Any solve may switch to the latter.

    def _expected_solves(self) -> float:
        """About how many solves this matrix will serve: as planned, or as it has served so far."""
        # The plan is for the steps in time, and not for the step that answers a jump of the loads.
        planned = 0 if self.dt == self._body.sudden_step else self._solver.solves
        served_with_next = self._iteration_cost + 1
        return max(served_with_next, planned)

    def _factor_if_it_pays(self) -> None:
        """Give up iteration once the step has served so many solves that factoring is faster."""
        if not self._equilibrium.is_factored and self._solver.would_factor(self._expected_solves()):
            self._equilibrium.factor_traces()
            self._on_factoring()

    def _on_factoring(self) -> None:
        """Count the factorisation that has replaced an iteration, and find its error."""
        self._effort.count_factorisation()
        self._find_solve_error()

    def _solve_traces(
        self, reduced: Floats, traction: Floats | None, moved: Floats | None
    ) -> TraceSolution:
        """`Equilibrium.solve`, with a tally of what iteration costs."""
        solution = self._equilibrium.solve(reduced, traction, moved, self._on_factoring)
        system = self._equilibrium.system
        if not system.is_direct:
            self._iterations += system.iterations
            self._iteration_cost += max(system.iterations / USUAL_ITERATIONS, _LEAST_COST)
        return solution

    # The repair of round-off. What equilibrium still lacks is solved for with the same matrix, and
    # added as a *correction*. `refine`, in `solvers/round_off.py`, has the loop that does so.

    def _find_solve_error(self) -> None:
        """Set `_solve_error` for a direct solve, from how much a trial solve needs correcting.

        If the error is large, the matrix may be factored again in a more accurate way.

        Raises:
            SolveError: If even refinement cannot give an accurate solution. The step is closed.
        """
        body = self._body
        system = self._equilibrium.system
        if not system.is_direct:
            return

        dim = body.model.dim
        # A trace vector is (node, component), flattened. Every node gets the same force.
        traction = np.tile(_TRIAL_FORCE[:dim], body.model.trace_dofs.size // dim)
        rest = Unknowns(np.zeros(body.arms.layout.size), body.cells.at_rest())
        no_history = np.zeros(self._equilibrium.layout.size)
        trial = self._respond(rest, Forces(traction=traction), no_history)
        corrector = self._corrector(rest)
        self._solve_error = solve_error_by_trial(corrector, trial)
        if self._solve_error <= LARGE_SOLVE_ERROR:
            return  # The error tells how many corrections each solve will need.

        if system.folded:
            # The pressures were *folded*: eliminated before the traces are solved for. That is
            # faster, but loses digits.
            self._equilibrium.factor_traces(may_fold=False)
            self._find_solve_error()
        elif not can_refine(corrector, trial, self._solve_error):
            self.close()
            raise SolveError(f"Round-off swamps the solution {round_off.cause(self.dt)}")

    def _refined(self, net_start: Unknowns, response: Response) -> Response:
        """The response, with as many corrections as its error calls for. Usually that is none."""
        body = self._body
        corrector = self._corrector(net_start)
        if not self._equilibrium.system.is_direct:
            # An iteration has had no trial solve, so its error is estimated from each result.
            stiffness = [split.stiffness for split in self._equilibrium.moduli]
            self._solve_error = round_off.iterative_solve_error(body, stiffness, response)
            if round_off.has_drowned_shear(body, net_start, response):
                response = corrector.corrected(response, corrector.correction(response))

        refined = refine(corrector, response, self._solve_error)
        if self._solve_error > LARGE_SOLVE_ERROR:
            round_off.warn_if_spoilt(body, self.dt, net_start, refined.solution, refined.error)
        return refined.solution

    def _corrector(self, net_start: Unknowns) -> round_off.ResponseCorrector:
        return round_off.ResponseCorrector(self._body.comm, partial(self._correction, net_start))

    def _correction(self, net_start: Unknowns, response: Response) -> Response:
        """The response to what equilibrium still lacks after a response from this start."""
        # The correction is a step too, and would let the stress decay a second time. So it starts
        # from the response's stress with the decay undone.
        undecayed = response.arms.copy()
        for stress, decay in zip(
            self._body.arms.layout.views(undecayed), self._decays, strict=True
        ):
            stress /= decay.factors  # Both are (block, arm, mode, lane).
        reached = Unknowns(undecayed, net_start.displacement + response.increment)
        velocity = response.increment.local / self.dt if self.dt else None

        history = self.history(undecayed)
        if not self._equilibrium.system.is_direct:
            # An iteration also leaves a residual in the pressures' equations.
            swelling = self._unmet_swelling(response, undecayed - net_start.arms)
            history += self._equilibrium.reduced_strain(swelling)

        correction = self._respond(reached, response.forces, history, velocity=velocity)
        correction.growth = response.growth
        return correction

    def _unmet_swelling(self, response: Response, stress_change: Floats) -> Floats:
        """By how much an iterative solve has missed the pressures' equations, as a strain.

        In each mode that has a pressure, Δs / E should equal W Δu - Δg. Here `stress_change` is Δs,
        before the decay. In those modes the net start has the plain s, so Δs is the whole change.
        The result is the first side minus the second.
        """
        materials = self._body.arms
        # Start with Δg - W Δu. The loop adds Δs / E in place, through the views.
        unmet = -response.strain if response.growth is None else response.growth - response.strain
        strains = materials.modes.layout.views(unmet)
        stresses = materials.layout.views(stress_change)
        for batch, strain in enumerate(strains):
            # The compliances 1 / E and the stresses are (block, arm, mode, lane). Δs / E is the
            # same in all arms, so arm 0 serves, and gives (block, mode, lane) like `strain`.
            strain += materials.compliances[batch][:, 0] * stresses[batch][:, 0]
            # Only the modes that have a pressure unknown can miss their equation. They are
            # the first of `bulk`, the modes of the change of volume. All other modes get 0.
            num_pressures = self._stiffnesses[batch].num_pressures
            strain[:, : materials.bulk.start] = 0
            strain[:, materials.bulk.start + num_pressures :] = 0
        return unmet
