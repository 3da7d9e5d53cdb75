"""The elastic response to a sudden load.

Integrators that choose their own steps must start from a *settled* state, which includes the
response to any jump of the loads at its time. `evolution.py` gets one from `settled`.

The response is one time step of length `body.sudden_step`. That is 0, unless the body has something
like an added dashpot, whose stiffness goes as 1 / dt. Then it is only very short. Either way the
state's time stays as it is.

A *sample* is the array of numbers that fixes all loads at one time. A state keeps the sample that
it is in equilibrium with, so a jump shows as a difference from the sample just after its time.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.step.response import work
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# A load that grows from zero is not quite zero an instant later. Below this, it counts as zero.
_NEGLIGIBLE = 1e-100
# A change by less than this fraction of a load is round-off.
_ROUND_OFF = 1e-11
# To tell a jump from a steep ramp, the loads are sampled again so many floating-point numbers on.
_RAMP_IN_ULPS = 64


def settled(steps: Steps, loads: LoadCase, now: Instant) -> Instant:
    """The state just after any jump of the loads at the present time. Collective.

    Args:
        steps: Its `of(dt)` gives the factored system for a time step of that length.
        loads: The loads.
        now: The state before the jump. It is not changed.
    """
    loads.loading.sample(now.time)  # It raises an error unless the loads are finite at this time.
    sample = loads.loading.sample(now.time, side=+1)  # The loads just after it.
    if not _is_jump(loads.loading, now, sample):
        return now.changed(energies={}, sample=sample, settled=True)

    body = steps.body
    start = now.unknowns
    # The step is far shorter than the shortest time of relaxation, so the response is elastic.
    response = steps.of(body.sudden_step).solve(start, loads.forcing(sample))

    energies = {}  # What to add to this rank's sums for the balance of energy.
    if steps.energy:  # Whether those sums are kept.
        # A jump of the force from f0 to f1 is the limit of fast ramps, so its work is
        #     (f0 + f1) · Δu / 2 = f1 · Δu - (f1 - f0) · Δu / 2.
        # `work` gives f1 · Δu. The excess is the energy that the changes alone would store: those
        # of the Maxwell arms' stresses (`arms`) and of the cells' displacement (`local`).
        excess = body.stored(response.arms - start.arms, response.increment.local)
        energies["work"] = work(body, [response]).item() - excess

    return now.changed(
        energies,
        unknowns=response.end(start),
        reaction=response.reaction,
        sample=sample,
        settled=True,
        jumped=True,
    )


def _is_jump(loading: Loading, now: Instant, sample: Floats) -> bool:
    """Whether a sample differs from the loads that the state is in equilibrium with.

    All ranks get the same answer.
    """
    if now.sample is None:
        # Those loads are not known. Only an unloaded body at rest is sure to be in equilibrium:
        # one with no load, no stress in its Maxwell arms, and no displacement of its facets.
        vectors = (sample, now.unknowns.arms, now.unknowns.displacement.trace)
        largest = max(np.abs(vector).max(initial=0) for vector in vectors)
        return on_any_rank(loading.comm, largest > _NEGLIGIBLE)

    # The loads are a sum of terms, and each is judged by itself. `magnitudes` turns a sample into
    # the size of each term. It is collective, and gives all ranks the same sizes.
    change, size = loading.magnitudes(np.array([sample - now.sample, now.sample]))
    round_off = _ROUND_OFF * size
    if (change <= round_off).all():
        return False

    # A steep ramp also moves between the two sides of an instant, but it goes on moving. So a
    # term jumps only if it changes by more across this time than in the short while after it.
    just_after = loading.breaks.beside(now.time, side=+1)  # Clear of any jump at this time.
    later = just_after + _RAMP_IN_ULPS * loading.breaks.tick(now.time)
    further_change = loading.magnitudes(loading.sample(later) - sample)
    is_sudden = change > round_off + further_change
    if not is_sudden.any():
        return False

    # A ramp that ends at this time does not go on, but it has been moving before.
    return bool((is_sudden & (change > round_off + _change_before(loading, now.time))).any())


def _change_before(loading: Loading, time: float) -> Floats | float:
    """By how much each term changes in the short while before a break. Elsewhere it is 0."""
    breaks = loading.breaks
    just_before = breaks.beside(time, side=-1)
    earlier = just_before - _RAMP_IN_ULPS * breaks.tick(time)
    is_after_jump = earlier <= 0 or len(breaks.times_near(earlier, just_before, margin=0)) > 0
    if time not in breaks or is_after_jump:
        return 0.0
    return loading.magnitudes(loading.sample(just_before) - loading.sample(earlier))
