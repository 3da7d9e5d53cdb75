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

The space grows in two ways: by `reach` if a step is shorter than it can serve, and by `enrich` for
as long as the error is too large. States that were already returned are not revised.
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

# The space makes its patterns by backward Euler steps of several lengths, called *rungs*. This is
# the longest, as a fraction of the trajectory's duration.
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


class _Sizes(NamedTuple):
    """The *sizes* of a step's fields: their root mean squares in each group of like cells.

    They are the same on all ranks, so all ranks decide alike when the space must grow.
    """

    stress: Floats
    strain: Floats  # Since the origin.
    given_strain: Floats  # Any strain that causes no stress, such as a fault's slip.
    stress_error: Floats
    displacement_error: Floats  # Measured by its strain.
    drift: Floats  # The strain that the velocity's error would make over the step.
    less_prestress: Floats | None = None  # The stress minus the initial stress, if there is one.
    stress_before: Floats | None = None  # At the step's start, if the state's peaks lack it.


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
        # A state's `arms` are its stresses, in each spring and dashpot of the materials.
        stress_sizes = norm.measure(
            stresses={"residual": residual.arms, "origin": origin.unknowns.arms}, strains={}
        )
        # The space makes patterns for the relaxation of its *seeds*, the first `num_seeds` elastic
        # states. The residual state comes last, so one more seed includes it.
        num_seeds = len(inputs)
        if self._is_worth_following(stress_sizes["residual"], stress_sizes["origin"]):
            num_seeds += 1
        elastic = [*inputs.responses(steps, loads), residual]
        longest_rung = LONGEST_RUNG * self.duration
        self._space = Space(steps, norm, elastic, num_seeds, longest_rung, most_states)
        self._space_error = SpaceError(steps.body, self._space, norm, tolerance)

        # By elastic state and group, the size of any larger stress that the state is a part of.
        # `SpaceError.defect` judges errors against that too. The residual may be a tiny part of the
        # origin's stress. The inputs' responses are whole, so their rows are zero.
        self._background = np.vstack(
            [np.zeros((len(inputs), norm.num_groups)), stress_sizes["origin"]]
        )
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
        # The fit is of the loads' *sample*: the few numbers that fix all the loads at one time.
        # `over_step` turns it from (degree, entry of the sample) into (degree, input).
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
        # The totals are since the origin. If the space has grown, a new system has replayed all the
        # steps, so these differences also correct what was reported for the earlier ones.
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
        states = self._space.states
        fine = self._final_factors(self._space.fine)
        coarse = self._final_factors(self._space.coarse)

        # The errors are estimated as fine minus coarse, by state. The *drift* is the displacement
        # that the error of the velocity would make over the step.
        error_factors = fine.values - coarse.values
        drift_factors = (end - now.time) * (fine.rates - coarse.rates)

        # `states.stress`, `.motion` and `.reaction` give Σ factor × that part of each state.
        # `states.local` is the cells' displacements, by state and entry. Factors of the shape
        # (2, state) give two sums at once, which saves a pass over the states.
        stress, stress_error = states.stress(np.array([fine.values, error_factors]))
        displacement_error, drift = np.array([error_factors, drift_factors]) @ states.local

        given_strain = self._loads.given(final_sample)
        # The stress is copied, so that the state does not keep the error's row alive.
        unknowns = Unknowns(stress.copy(), states.motion(fine.values), given_strain)

        sizes = self._measure(now, unknowns, stress_error, displacement_error, drift)
        peaks = self._raised_peaks(now, sizes)
        error = self._relative_error(fine.values, sizes, peaks)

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
        drift: Floats,
    ) -> _Sizes:
        """The sizes of a step's result and of its errors. Collective."""
        strain_of = self._body.arms.modes.of  # Takes the cells' displacement to a flat strain.
        strain_length = self._body.arms.modes.layout.size
        moved = after.displacement.local - self._origin.unknowns.displacement.local
        # At the start of a run and after a jump, the peaks lack the stress before the step.
        peaks_are_behind = now.jumped or len(now.peaks) == 0
        by_name = self._norm.measure(
            stresses={
                "stress_error": stress_error,
                "stress": after.arms,
                "less_prestress": self._norm.less_prestress(after.arms),
                "stress_before": now.unknowns.arms if peaks_are_behind else None,
            },
            strains={
                "displacement_error": strain_of(displacement_error),
                "drift": strain_of(drift),
                "strain": strain_of(moved),
                "given_strain": np.zeros(strain_length) if after.given is None else after.given,
            },
        )
        return _Sizes(**by_name)  # A stress that is `None` has no entry, and so stays `None`.

    def _raised_peaks(self, now: Instant, sizes: _Sizes) -> Floats:
        """The *peaks* after the step: by group, the largest size that the stress has had."""
        peaks = now.peaks
        if sizes.stress_before is not None:
            peaks = self._norm.raised_peaks(peaks, sizes.stress_before)
        return self._norm.raised_peaks(peaks, sizes.stress)

    def _relative_error(self, factors: Floats, sizes: _Sizes, peaks: Floats) -> float:
        """The largest relative error of the state with these factors, with its round-off added."""
        relative_to = StateSizes(
            peaks=peaks,
            stress=sizes.stress,
            strain=sizes.strain,
            given=sizes.given_strain,
            less_prestress=sizes.less_prestress,
        )
        return self._space_error.of_sum(
            factors,
            relative_to,
            stress_error=sizes.stress_error,
            strain_error=np.maximum(sizes.displacement_error, sizes.drift),
        )


def _residual_state(steps: Steps, origin: Instant) -> Response:
    """What is left of a state if its loads are taken off at once.

    The space takes its states as `Response`s of a step from rest. So the result's `increment` is
    the whole displacement after the unloading, and not only the change.
    """
    # `steps.of(dt)` is the factored step of that size. A step of size 0 is elastic.
    unloading = steps.of(0.0).solve(origin.unknowns, UNLOADED)
    displacement = origin.unknowns.displacement + unloading.increment
    # `growth` is the change of the given strain, which causes no stress. Here there is none.
    return replace(unloading, increment=displacement, growth=None)
