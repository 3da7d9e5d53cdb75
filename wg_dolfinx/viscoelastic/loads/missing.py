"""Notice when fixed steps, which see the loads only at their ends, skip a brief load."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.loads.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part
from wg_dolfinx.viscoelastic.loads.scanning import Scanner, TooBusy

# A load is skipped if it leaves the range of a step's ends by this fraction of its whole range.
_SKIPPED = 0.25
# With more steps than this, only those around a suspect time are looked at.
_MOST_STEPS = 10_000


def warn_if_skipped(loading: Loading, times: Iterable[float], dt: float | None = None) -> None:
    """Warn if fixed steps skip a brief load. Collective.

    Args:
        loading: The loads.
        times: The present time, and then the times at which steps end.
        dt: The size of the steps between them, which divides the time to the last.
    """
    warn(loading.comm, missed_by(loading, times, dt))


def missed_by(loading: Loading, times: Iterable[float], dt: float | None = None) -> str | None:
    """The message of `warn_if_skipped`, if there is one. Collective."""
    edges = np.unique(np.fromiter(times, float))
    if len(edges) < 2:
        return None
    start, end = edges[[0, -1]]

    def with_steps(edges: Floats, near: Floats) -> Floats:
        """The edges, and the ends of the steps of size dt that hold some times."""
        ends = end - dt * (np.floor((end - near) / dt) + np.array([[0], [1]])) if dt else near[:0]
        return np.union1d(edges, ends[ends > start])

    # A known jump ends a step.
    edges = np.union1d(edges, loading.breaks.jumps_between(start, end))
    if dt and end - start < _MOST_STEPS * dt:
        edges = with_steps(edges, np.arange(end - dt / 2, start, -dt))
    for part in loading.parts:
        bounded = Scanner.can_scan(part) and not loading.predictable
        for inside in _suspects(part, Scanner(part) if bounded else None, edges, loading.breaks):
            steps = with_steps(edges, inside)
            if (step := _skipping(part, inside, steps, loading.breaks)) is not None:
                return (
                    f"{part.action.name} rises and falls within the step from t = "
                    f"{steps[step]:.9g} to {steps[step + 1]:.9g}, and a fixed step sees only its "
                    "end. Use a shorter step, or a tolerance."
                )
    return None


def _suspects(
    part: Part, scanner: Scanner | None, edges: Floats, breaks: Breaks
) -> Iterator[Floats]:
    """Times at which a part may be beyond what the ends of the steps show."""
    most = 6 if isinstance(part, Moving) else 4096
    if any(part.program.in_time) or (part.action.amplitude is not None and not part.is_blind):
        known = breaks.between(edges[0], edges[-1])
        yield known[:: len(known) // most + 1]
    if scanner is not None:
        allowed = scanner.range(edges[0], edges[-1]) / 100
        with suppress(TooBusy):
            for times in scanner.witnesses(edges, allowed if allowed < np.inf else 0, coarse=True):
                yield times[:: len(times) // most + 1]


def _skipping(part: Part, inside: Floats, edges: Floats, breaks: Breaks) -> int | None:
    """The first step in which the part, at one of these times, is far beyond its ends."""
    after = edges.searchsorted(inside)
    inside = inside[np.minimum(inside - edges[after - 1], edges[after] - inside) > 1e-11 * inside]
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
    seen = np.append(seen, level(np.linspace(edges[0], edges[-1], 18)[1:-1].tolist()))
    skipped = beyond > _SKIPPED * np.ptp(seen)
    return int(steps[which[skipped][0]]) if skipped.any() else None
