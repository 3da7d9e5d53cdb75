"""The elastic response to a sudden load: a step of length 0."""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.response import work
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.step.steps import Steps


def settled(steps: Steps, loads: LoadCase, now: Instant) -> Instant:
    """The state just after any jump of the loads at this time. Collective."""
    body, start, energies = steps.body, now.unknowns, {}
    loads.loading.sample(now.time)  # It must be finite, too.
    sample = loads.loading.sample(now.time, +1)
    if not _jumps_to(loads, now, sample):
        return now.changed({}, sample=sample, settled=True)
    response = steps.of(body.sudden_step).solve(start, loads.forcing(sample))
    if steps.energy:
        # A jump is the limit of fast ramps, along which the mean force works.
        change = body.stored(response.arms - start.arms, response.increment.local)
        energies["work"] = work(body, [response]).item() - change
    return now.changed(
        energies,
        unknowns=response.end(start),
        reaction=response.reaction,
        sample=sample,
        settled=True,
        jumped=True,
    )


def _jumps_to(loads: LoadCase, now: Instant, sample: Floats) -> bool:
    loading = loads.loading
    if now.sample is None:
        start = sample, now.unknowns.arms, now.unknowns.displacement.trace
        # A load that grows from zero is not quite zero an instant later.
        return on_any_rank(loading.comm, max(np.abs(v).max(initial=0) for v in start) > 1e-100)
    change, size = loading.magnitudes(np.array([sample - now.sample, now.sample]))
    if (change <= 1e-11 * size).all():
        return False
    # A steep ramp also moves between the two sides of an instant.
    later = loading.sample(loading.breaks.beside(now.time, +1) + 64 * math.ulp(now.time))
    return bool((change > 1e-11 * size + loading.magnitudes(later - sample)).any())
