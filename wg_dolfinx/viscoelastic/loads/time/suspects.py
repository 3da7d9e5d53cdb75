"""The *suspects* of a load: times at which it may be far from what a few given times show.

The given times are the *edges*, such as the ends of fixed steps. A pulse that comes and goes
between two edges does not show at either. So `skipped.py` samples the load at the suspects too, to
warn of a pulse that fixed steps miss, or to find its peak. The search is limited in cost, and is
not sure to find every pulse.

Suspects have two sources:

- The loads' *breaks*, which are the times at which they are known to jump or bend.
- A `Scanner`, which finds by interval arithmetic where the load's expression could hide a pulse.

A load is a sum of *parts*, which are searched one by one. A *standing* part is a product g(t) F(x),
so a sample costs only a value of g. Any other part is *moving*, and each sample of it is an
integral over the mesh.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.time.protocols import Loads, Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy

# The most suspects in one group. They bound the cost of sampling, so a moving part gets far fewer.
_MOST_SUSPECTS = 4096
_MOST_SUSPECTS_IF_MOVING = 6
# The scanner looks for pulses down to one part in so many of the spread of the expression's values.
_RESOLUTION = 100


def suspects_of(loading: Loads, part: Part, edges: Floats) -> Iterator[Floats]:
    """Groups of suspects of one part, between some rising edges. Collective.

    The groups that are cheapest to find come first, so a caller can stop once one shows a pulse.
    `loading` is all the loads, among them `part`. It gives the breaks, which all parts share.
    """
    most = _MOST_SUSPECTS_IF_MOVING if part.is_moving else _MOST_SUSPECTS

    breaks = loading.breaks.between(edges[0], edges[-1])
    if len(breaks):
        yield _thinned(breaks, most)
        # A load that is switched on and off shows only between its breaks.
        ends = np.hstack([edges[0], breaks, edges[-1]])
        stride = len(ends) // most + 1
        yield _middles(ends)[::stride]

    # Loads that are linear between their breaks can hide nothing else.
    if not loading.is_linear_between_breaks and Scanner.can_scan(part):
        for times in _scanned(part, edges):
            yield _thinned(times, most)


def _scanned(part: Part, edges: Floats) -> Iterator[Floats]:
    """Groups of times between the edges at which a part's expression could hide a pulse."""
    scanner = Scanner(part)
    whole_range = scanner.largest_change(edges[0], edges[-1])
    # A pulse lower than `may_hide` is ignored. If the values have no bound, every pulse counts.
    may_hide = whole_range / _RESOLUTION if whole_range < np.inf else 0

    middles = _middles(edges)
    sets_of_edges = [edges]
    if not part.is_moving:
        # The scanner passes over a smooth hump that reaches from edge to edge. The middle shows it.
        yield middles
    elif len(middles) > 1:
        # For a moving part, the scanner finds only what is not there at the edges. To find a load
        # that passes just as a step ends, it must scan from middle to middle too.
        sets_of_edges.append(middles)

    for scanned_edges in sets_of_edges:
        # `witnesses` yields ever finer groups of times. To be cheap, a `coarse` scan bounds the
        # load on all its cells or facets at once, and so sees only the changes of its peak.
        # If the scanner gives up, the times that it has found so far must do.
        with suppress(TooBusy):
            yield from scanner.witnesses(scanned_edges, may_hide, coarse=True)


def _thinned(times: Floats, most: int) -> Floats:
    """At most `most` of the times, taken at even strides."""
    stride = len(times) // most + 1
    return times[::stride]


def _middles(times: Floats) -> Floats:
    return (times[1:] + times[:-1]) / 2
