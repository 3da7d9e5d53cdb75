"""A history in a reduced space, which grows until each step meets the tolerance.

The history begins at a state of the body called the *origin*. Each later state is a sum of the
`Space`'s states, which are, in this order:

1. The elastic response to each *input*, that is, to each independent load.
2. The *residual state*: what is left of the origin if its loads are taken off at once. Its factor
   is always 1.
3. Patterns of viscous strain, whose factors follow from a small system of equations.

So a state is Σ factor × (state of the space), and a vector of *factors* has that order too. The
first two kinds are the *elastic* states. Their factors are known from the loads, with no solve.

The space has two small systems: a *fine* one, and a *coarse* one without the latest patterns. Both
go through the whole history, and do so again if the space grows. So their difference estimates all
the error since the origin, and not only that of one step.

A *size* is a field's root mean square in each group of like cells, as `ErrorNorm` measures it.
Sizes are the same on all ranks, so all ranks decide alike when the space must grow.

The patterns come from backward Euler steps of several lengths, called *rungs*. In a state, `arms`
is the stress in each spring and dashpot of the materials. A displacement's `local` is its vector of
values, cell by cell. A *sample* is the few numbers that fix all the loads at one time.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.forcing import UNLOADED
from wg_dolfinx.viscoelastic.integrators.reduced.inputs import Inputs
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.replay import Factors, Replay
from wg_dolfinx.viscoelastic.integrators.reduced.space import Space
from wg_dolfinx.viscoelastic.integrators.reduced.space_error import SAFETY, SpaceError, StateSizes
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# The longest step that a space is built from, as a fraction of the trajectory's duration.
LONGEST_RUNG = 1 / 4
# The residual state's relaxation is not followed if its stress, relative to the origin's, is below
# this share of the tolerance.
_NEGLIGIBLE_RESIDUAL = 1e-5
# At time 0 nothing has crept yet, so a residual below this fraction is only the solves' error.
_SOLVE_ERROR = 1e-7


class _Result(NamedTuple):
    """The state after a step, and the estimate of its relative error."""

    state: Instant
    error: float


class Trajectory:
    """The history from one state. Creation, `reach` and `step` are collective.

    Ask `can_go` whether it serves a span of time, and then call `step` for each step in turn. It
    remembers every step, so none can be taken back. `step` calls `reach` for its own length.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        norm: What the tolerance is relative to.
        tolerance: The relative error that is allowed.
        origin: The first state, after any jump of the loads.
        inputs: The origin's loads, and all the loads to come, must be sums of these.
        end: The latest time that it will go to.
        most_states: The most states that the space may have. A need for more is a `SolveError`.

    Attributes:
        inputs: The inputs.
        duration: The time from the origin to the latest end.
        time: The time that it has reached.
    """

    def __init__(
        self,
        steps: Steps,
        loads: LoadCase,
        norm: ErrorNorm,
        tolerance: float,
        origin: Instant,
        inputs: Inputs,
        end: float,
        most_states: int,
    ) -> None:
        self._body = steps.body
        self._loads = loads
        self._norm = norm
        self._tolerance = tolerance
        self._origin = origin
        self._end = end
        self.inputs = inputs
        self.duration = end - origin.time
        self.time = origin.time

        residual = _residual_state(steps, origin)
        sizes = norm.measure(
            stresses={"residual": residual.arms, "origin": origin.unknowns.arms}, strains={}
        )
        # The space makes patterns for the relaxation of its *seeds*, the first `num_seeds` elastic
        # states. The residual state comes last, so one more seed includes it.
        num_seeds = len(inputs)
        if self._is_worth_following(sizes["residual"], sizes["origin"]):
            num_seeds += 1
        elastic = [*inputs.responses(steps, loads), residual]
        longest_rung = LONGEST_RUNG * self.duration
        self._space = Space(steps, norm, elastic, num_seeds, longest_rung, most_states)
        self._space_error = SpaceError(steps.body, self._space, norm, tolerance)

        # `_check_new_system` divides an elastic state's error by its stress plus this size, which
        # is by elastic state and group. The inputs' rows are zero. The residual may be a tiny part
        # of the origin's stress, so its row is the size of that whole stress.
        self._background = np.vstack([np.zeros((len(inputs), norm.num_groups)), sizes["origin"]])
        self._checked_system: Modal | None = None  # The last to pass `_check_new_system`.

        self._replay = Replay()  # It keeps the loads of all steps, for the systems to go through.
        self._input_factors = np.zeros(len(inputs))  # at the present time
        # The energies since the origin that earlier steps have already reported.
        self._dissipated = 0.0
        self._work = 0.0

    def _is_worth_following(self, residual_size: Floats, origin_size: Floats) -> bool:
        """Whether the residual state is more than noise, so that its relaxation needs patterns."""
        # A small load may act on top of a large initial stress, so no share of that is negligible.
        if self._norm.prestress is not None:
            return True

        noise: Floats | float
        if self._origin.time == 0:
            # Nothing has crept yet. The solves' error has one bound for all the groups.
            noise = _SOLVE_ERROR * origin_size.max()
        else:
            # The residual is real, but may be too small to matter. Each group has its own bound.
            noise = _NEGLIGIBLE_RESIDUAL * self._tolerance * origin_size
        return not (residual_size <= noise).all()

    def can_go(self, start: float, end: float) -> bool:
        """Whether it stands at the time `start`, and lasts until `end` but for round-off."""
        return self.time == start and self._end >= end * (1 - SAME_TIME)

    def reach(self, shortest: float) -> None:
        """Prepare for steps as short as this, by adding any shorter rungs that they need."""
        self._space.reach(shortest)

    def step(self, now: Instant, end: float, fit: Fit) -> Instant:
        """The state one step later.

        Args:
            now: The state that the trajectory has reached.
            end: The time at the end of the step.
            fit: The loads over the step, as a polynomial in time. They are sums of the inputs.

        Raises:
            SolveError: If the tolerance cannot be met. The trajectory is then of no more use.
        """
        space = self._space
        length = end - now.time
        self._append_interval(length, fit)
        space.reach(length)

        result = self._result(now, end, fit.final)
        # `SAFETY` is a margin below 1. Written with `not`, the test also rejects an error of NaN.
        while not result.error <= SAFETY * self._tolerance:
            if space.is_complete:  # The last `enrich` found no new pattern.
                raise SolveError("Round-off in the reduced response exceeds the tolerance.")
            space.enrich()
            result = self._result(now, end, fit.final)
        self._check_new_system()

        self.time = end
        self._replay.keep_only([space.fine, space.coarse])  # Free the systems that were replaced.
        # `changed` gives a copy of the state, with these energies added to its running totals.
        return result.state.changed(energies=self._take_energies())

    def _append_interval(self, length: float, fit: Fit) -> None:
        """Note the factors of the elastic states over a step, as Chebyshev coefficients."""
        # `over_step` turns the fit, by degree and entry of a sample, into one by degree and input.
        # A prescribed velocity is integrated in time, and goes on from its factor in `before`.
        of_inputs = self.inputs.over_step(fit.coefficients, length, before=self._input_factors)
        # Every Chebyshev polynomial is 1 at the step's end, so the value there is the plain sum.
        self._input_factors = of_inputs.sum(axis=0)

        of_residual = np.zeros(len(of_inputs))  # (degree,)
        of_residual[0] = 1  # Its factor is the constant 1, which has only the degree 0.
        self._replay.append(length, np.column_stack([of_inputs, of_residual]))

    def _check_new_system(self) -> None:
        """Round-off could spoil both systems alike, so each fine one gets a check of its own."""
        space = self._space
        if self._checked_system is space.fine:
            return
        # The defect is how badly it repeats the very solves that the space was built from.
        if not self._space_error.defect(self._background) <= SAFETY * self._tolerance:
            raise SolveError("The reduced response does not repeat the steps that it is made of.")
        self._checked_system = space.fine

    def _take_energies(self) -> dict[str, float]:
        """This rank's shares of the energies that are not yet reported. They then count as such."""
        total = self._replay.progress(self._space.fine)
        energies = {
            "dissipated": total.dissipated - self._dissipated,
            "work": total.work - self._work,
        }
        self._dissipated = total.dissipated
        self._work = total.work
        # They are those of the whole body, so only one rank counts them.
        return energies if self._body.comm.rank == 0 else {}

    def _final_factors(self, system: Modal) -> Factors:
        """The factors of all the states at the end of the latest step, as one system gives them."""
        elastic = self._replay.final_elastic_factors()
        # This takes the system through the steps that it has not yet seen. Its `modes` are the
        # amplitudes of its eigenvectors, which `factors` turns into factors of the patterns.
        progress = self._replay.progress(system)
        return Factors(
            values=self._space.factors(system, elastic.values, progress.modes),
            rates=self._space.factors(system, elastic.rates, progress.rates),
        )

    def _result(self, now: Instant, end: float, final_sample: Floats) -> _Result:
        """The state after the latest step, from `now` to `end`. `final_sample` has its loads."""
        space = self._space
        states = space.states
        fine = self._final_factors(space.fine)
        coarse = self._final_factors(space.coarse)

        # The errors are estimated as fine minus coarse, by state. The error of the velocity counts
        # as the displacement that it would make over the step.
        difference = fine.values - coarse.values
        drift = (end - now.time) * (fine.rates - coarse.rates)

        # `states.stress`, `.motion` and `.reaction` give Σ factor × that part of each state.
        # `states.local` is the displacements, by state and entry. Factors of the shape (2, state)
        # give two sums at once, which saves a pass over the states.
        stress, stress_error = states.stress(np.array([fine.values, difference]))
        displacement_error, velocity_error = np.array([difference, drift]) @ states.local

        given = self._loads.given(final_sample)  # Any strain that causes no stress.
        # The stress is copied, so that the state does not keep the error's row alive.
        unknowns = Unknowns(stress.copy(), states.motion(fine.values), given)
        sizes = self._measure(now, unknowns, stress_error, displacement_error, velocity_error)

        # Errors are relative to the *peaks*: by group, the largest size of the stress so far.
        peaks = now.peaks
        if "stress before" in sizes:  # `_measure` gives it only if `now.peaks` lacks it.
            peaks = self._norm.raised_peaks(peaks, sizes["stress before"])
        peaks = self._norm.raised_peaks(peaks, sizes["stress"])

        of_state = StateSizes(
            peaks=peaks,
            stress=sizes["stress"],
            strain=sizes["strain"],
            given=sizes["given"],
            less_prestress=sizes.get("less prestress"),
        )
        # One number: the largest relative error, with the round-off of the sum added.
        error = self._space_error.of_sum(
            fine.values,
            of_state,
            stress_error=sizes["stress error"],
            strain_error=np.maximum(sizes["displacement error"], sizes["velocity error"]),
        )

        state = now.after_step(
            energies={},  # They are added once the step is accepted.
            time=end,
            unknowns=unknowns,
            velocity=states.motion(fine.rates),
            reaction=states.reaction(fine.values),
            sample=final_sample,
            peaks=peaks,
        )
        return _Result(state, error)

    def _measure(
        self,
        now: Instant,
        after: Unknowns,
        stress_error: Floats,
        displacement_error: Floats,
        velocity_error: Floats,
    ) -> dict[str, Floats]:
        """The sizes of a step's result and of its errors, each by group. Collective.

        The "strain" is that since the origin. A stress that is `None` gets no entry, so two may be
        absent: "stress before", and "less prestress", the stress minus any initial stress.
        """
        # A strain is a flat vector of `modes.layout.size` coefficients, which have nothing to do
        # with a small system's modes. `modes.of` gives the strain of a `local` displacement.
        modes = self._body.arms.modes
        moved = after.displacement.local - self._origin.unknowns.displacement.local
        # At the start of a run and after a jump, the peaks lack the stress before the step.
        peaks_are_behind = now.jumped or len(now.peaks) == 0
        return self._norm.measure(
            stresses={
                "stress error": stress_error,
                "stress": after.arms,
                "less prestress": self._norm.less_prestress(after.arms),
                "stress before": now.unknowns.arms if peaks_are_behind else None,
            },
            strains={
                "displacement error": modes.of(displacement_error),
                "velocity error": modes.of(velocity_error),
                "strain": modes.of(moved),
                "given": np.zeros(modes.layout.size) if after.given is None else after.given,
            },
        )


def _residual_state(steps: Steps, origin: Instant) -> Response:
    """What is left of a state if its loads are taken off at once.

    The space takes its states as `Response`s of a step from rest. So the result's `increment` is
    the whole displacement after the unloading, and not only the change.
    """
    # `steps.of(dt)` is the factored step of that size. A step of size 0 is elastic.
    unloading = steps.of(0.0).solve(origin.unknowns, UNLOADED)
    displacement = origin.unknowns.displacement + unloading.increment
    # `growth` is the change of any strain that causes no stress. The residual state has none.
    return replace(unloading, increment=displacement, growth=None)
