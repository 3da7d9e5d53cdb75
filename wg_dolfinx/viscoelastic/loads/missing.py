"""Notice when fixed steps, which see the loads only at their ends, skip a brief load."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.loads.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.scanning import Scanner, TooBusy

# A load is skipped if it leaves the range of a step's ends by this fraction of its whole range.
_SKIPPED = 0.25


def missed_by(loading: Loading, scanners: Mapping[Part, Scanner], times: Floats) -> str | None:
    """A message about the first load that steps between these times skip, if any. Collective."""
    if not len(times):
        return None
    # A known jump ends a step.
    edges = np.union1d(times, loading.breaks.jumps_between(times.min(), times.max()))
    for part in loading.parts if len(edges) > 1 else ():
        for inside in _suspects(part, scanners.get(part), edges, loading.breaks):
            if (step := _skipping(part, inside, edges, loading.breaks)) is not None:
                return (
                    f"{part.action.name} rises and falls within the step from t = {edges[step]:g} "
                    f"to {edges[step + 1]:g}, and a fixed step sees only its end. Use a shorter "
                    "step, or a tolerance."
                )
    return None


def _suspects(
    part: Part, scanner: Scanner | None, edges: Floats, breaks: Breaks
) -> Iterator[Floats]:
    """Times at which a part may be beyond what the ends of the steps show."""
    most = 6 if isinstance(part, Moving) else 4096
    if scanner is not None or isinstance(part.action.amplitude, Amplitude):
        known = breaks.between(edges[0], edges[-1])
        after = edges.searchsorted(known)
        known = known[np.minimum(known - edges[after - 1], edges[after] - known) > 1e-9 * known]
        yield known[:: len(known) // most + 1]
    if scanner is not None:
        allowed = scanner.range(edges[0], edges[-1]) / 100
        with suppress(TooBusy):
            for times in scanner.witnesses(edges, allowed if allowed < np.inf else 0, coarse=True):
                yield times[:: len(times) // most + 1]


def _skipping(part: Part, inside: Floats, edges: Floats, breaks: Breaks) -> int | None:
    """The first step in which the part, at one of these times, is far beyond its ends."""
    if not len(inside):
        return None

    def level(times: list[float]) -> Floats:
        values = part.values(np.array(times))
        return (part.magnitudes(values) if isinstance(part, Moving) else values).sum(axis=1)

    steps, which = np.unique(edges.searchsorted(inside) - 1, return_inverse=True)
    first = level([breaks.beside(time, +1) for time in edges[steps]])[which]
    last = level([breaks.beside(time, -1) for time in edges[steps + 1]])[which]
    values = level(inside.tolist())
    beyond = np.maximum(values - np.maximum(first, last), np.minimum(first, last) - values)
    seen = np.concatenate([first, last, values])
    if beyond.max() <= _SKIPPED * np.ptp(seen) + 1e-3 * np.abs(seen).max():
        return None
    # It may be a ripple on a load that changes far more in other steps.
    seen = np.append(seen, level(edges[1 :: len(edges) // 16 + 1].tolist()))
    skipped = beyond > _SKIPPED * np.ptp(seen)
    return int(steps[which[skipped][0]]) if skipped.any() else None
