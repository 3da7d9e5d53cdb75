"""The elastic response to a sudden load, which is a step of length 0.

A state is *settled* once it includes the response to any jump of the loads at its time. A *sample*
is the array of numbers that fixes all loads at one time.
"""

from __future__ import annotations

import math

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
    """The state just after any jump of the loads at the present time. Collective."""
    loads.loading.sample(now.time)  # It raises an error unless the loads are finite at this time.
    sample = loads.loading.sample(now.time, side=+1)  # The loads just after it.
    if not _is_jump(loads.loading, now, sample):
        return now.changed({}, sample=sample, settled=True)

    body = steps.body
    start = now.unknowns
    # The sudden step is 0, unless the body has a viscous term that cannot move in no time.
    response = steps.of(body.sudden_step).solve(start, loads.forcing(sample))

    energies = {}
    if steps.energy:
        # A jump is the limit of fast ramps, so its work is that of the mean of the forces before
        # and after. `work` takes the force after, which gives too much by half the change of the
        # force times the motion. That excess is the energy which the change alone would store.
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
    """Whether a sample differs from the loads that the state is in equilibrium with."""
    if now.sample is None:
        # Those loads are not known. Only an unloaded body at rest is sure to be in equilibrium.
        vectors = (sample, now.unknowns.arms, now.unknowns.displacement.trace)
        largest = max(np.abs(vector).max(initial=0) for vector in vectors)
        return on_any_rank(loading.comm, largest > _NEGLIGIBLE)

    # The magnitudes have an entry for each term of the loads, so that each is judged by itself.
    change, size = loading.magnitudes(np.array([sample - now.sample, now.sample]))
    round_off = _ROUND_OFF * size
    if (change <= round_off).all():
        return False

    # A steep ramp also moves between the two sides of an instant, but it goes on moving.
    later = loading.breaks.beside(now.time, +1) + _RAMP_IN_ULPS * math.ulp(now.time)
    further_change = loading.magnitudes(loading.sample(later) - sample)
    return bool((change > round_off + further_change).any())
