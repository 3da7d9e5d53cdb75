"""The elastic response to a sudden load, which is a step of length 0.

A state is *settled* once it includes the response to any jump of the loads at its time. A *sample*
is the array of numbers that fixes all loads at one time. The loads are a sum of *terms*, and
`magnitudes` turns a sample into the size of each term. It is collective, and every rank gets the
same sizes.

A state's `arms` are the stresses of the material's Maxwell arms, each a spring and a dashpot in
series. A motion is kept both as a `local` vector, with each cell's own copy of its unknowns, and as
a `trace` vector, with the unknowns on the facets.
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
    # The sudden step is 0, unless a term such as a dashpot has a stiffness that goes as 1 / dt.
    # Then it is far shorter than the shortest time of relaxation, so the response is still elastic.
    response = steps.of(body.sudden_step).solve(start, loads.forcing(sample))

    energies = {}  # What to add to this rank's sums for the balance of energy.
    if steps.energy:  # Whether those sums are kept.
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
    """Whether a sample differs from the loads that the state is in equilibrium with.

    All ranks get the same answer.
    """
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
    just_after = loading.breaks.beside(now.time, side=+1)  # Clear of any jump at this time.
    later = just_after + _RAMP_IN_ULPS * math.ulp(now.time)
    further_change = loading.magnitudes(loading.sample(later) - sample)
    return bool((change > round_off + further_change).any())
