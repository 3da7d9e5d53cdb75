"""A history in a reduced space, which grows until each step meets the tolerance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.forcing import UNLOADED
from wg_dolfinx.viscoelastic.integrators.reduced.inputs import Inputs
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal, Progress, at_end
from wg_dolfinx.viscoelastic.integrators.reduced.space import SAFETY, Space
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.fit import Fit
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps


class Trajectory:
    """The history from one state, its *origin*. Creation and every method are collective.

    Both systems of the space go through the whole history, again if the space grows. So their
    difference estimates all the error since the origin, and not only that of one step.

    Args:
        steps: The body's solver.
        loads: The load case.
        norm: What the tolerance is relative to.
        tolerance: The relative error that is allowed.
        origin: A settled state.
        inputs: The loads to come, and those of the origin.
        end: The latest time that it will go to.
        most: The most states to keep.

    Attributes:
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
        most: int,
    ) -> None:
        self._body, self._norm, self._tolerance = steps.body, norm, tolerance
        self._loads = loads
        self.inputs, self.origin, self.time, self.end = inputs, origin, origin.time, end
        # What is left of the origin without its loads is one more input, whose factor is 1.
        rest = steps.of(0.0).solve(origin.unknowns, UNLOADED)
        rest = replace(rest, increment=origin.unknowns.displacement + rest.increment, growth=None)
        left, whole = norm.sizes([rest.arms, origin.unknowns.arms], [])
        # At time 0 nothing has crept yet, so a small rest is only the error of the solves.
        noise = 1e-5 * tolerance * whole if origin.time else 1e-7 * whole.max()
        is_round_off = norm.prestress is None and (left <= noise).all()
        self._beside = np.vstack([np.zeros((len(inputs), norm.count)), whole])
        seeds = list(range(len(inputs) + (not is_round_off)))
        elastic = [*inputs.responses(steps, loads), rest]
        self._space = Space(steps, norm, elastic, seeds, (end - origin.time) / 4, most)
        self._pieces: list[tuple[float, Floats]] = []
        self._reached: dict[Modal, tuple[int, Progress]] = {}
        self._factors, self._energies = np.zeros(len(inputs)), np.zeros(2)
        self._checked: Modal | None = None

    def reach(self, shortest: float) -> None:
        """Prepare for steps as short as this."""
        self._space.reach(shortest)

    def step(self, now: Instant, end: float, fit: Fit) -> Instant:
        """The state at `end`, under loads that the inputs span.

        Raises:
            SolveError: If the tolerance cannot be met. The trajectory is then of no more use.
        """
        length, space, allowed = end - now.time, self._space, SAFETY * self._tolerance
        factors = self.inputs.over_step(fit.coefficients, length, self._factors)
        self._pieces.append((length, np.column_stack([factors, np.eye(len(factors))[0]])))
        self._factors = factors.sum(axis=0)
        space.reach(length)
        while not (result := self._result(now, end, fit.final))[1] <= allowed:
            if space.is_complete:
                raise SolveError("Round-off in the reduced response exceeds the tolerance.")
            space.enrich()
        is_new = self._checked is not space.fine
        if is_new and not space.defect(self._tolerance, self._beside) <= allowed:
            raise SolveError("The reduced response does not repeat the steps that it is made of.")
        self._checked, self.time = space.fine, end
        self._reached = {system: self._reached[system] for system in (space.fine, space.coarse)}
        energies = np.array(self._progress(space.fine)[2:])
        (dissipated, work), self._energies = energies - self._energies, energies
        share = float(self._body.comm.rank == 0)
        return result[0].changed({"dissipated": share * dissipated, "work": share * work})

    def _progress(self, system: Modal) -> Progress:
        """A system's state after all pieces, with the energies of them all."""
        rest = np.zeros(len(system.shapes))
        done, state = self._reached.get(system, (0, Progress(rest, rest, 0.0, 0.0)))
        for length, factors in self._pieces[done:]:
            modes, rates, dissipated, work = system.advance(state.modes, length, factors)
            state = Progress(modes, rates, state.dissipated + dissipated, state.work + work)
        self._reached[system] = len(self._pieces), state
        return state

    def _result(self, now: Instant, end: float, sample: Floats) -> tuple[Instant, float]:
        """The state after all pieces, and the estimate of its relative error."""
        body, norm, space, states = self._body, self._norm, self._space, self._space.states
        length, factors = self._pieces[-1]
        values, slopes = at_end(factors, length)
        (fine, speeds), (coarse, coarse_speeds) = (
            (space.factors(system, values, q.modes), space.factors(system, slopes, q.rates))
            for system in (space.fine, space.coarse)
            for q in [self._progress(system)]
        )
        stress, stress_error = states.stress(np.array([fine, fine - coarse]))
        displacement, given = states.motion(fine), self._loads.given(sample)
        errors = np.array([fine - coarse, length * (speeds - coarse_speeds)]) @ states.local
        moved = displacement.local - self.origin.unknowns.displacement.local
        strains = [body.arms.modes.of(local) for local in (*errors, moved)]
        changes = [] if norm.prestress is None else [stress - norm.prestress]
        earlier = [now.unknowns.arms] if now.jumped or not len(now.peaks) else []
        sizes = norm.sizes(
            [stress_error, stress, *changes, *earlier],
            [*strains, 0 * strains[0] if given is None else given],
        )
        peaks = norm.peaks(norm.peaks(now.peaks, sizes[-5 if earlier else 1]), sizes[1])
        change = sizes[2] if changes else None
        scales = space.scales(peaks, sizes[[1, -2, -1]], change, self._tolerance)
        error = np.array([sizes[0], sizes[-4:-2].max(axis=0)]) + space.round_off(fine)
        state = now.after_step(
            {},
            time=end,
            unknowns=Unknowns(stress.copy(), displacement, given),
            velocity=states.motion(speeds),
            reaction=states.reaction(fine),
            sample=sample,
            peaks=peaks,
        )
        return state, float((error / scales).max())
