"""How much memory a problem will need."""

from __future__ import annotations

import math

from wg_dolfinx.solvers.choice import Choice, choose

# Factored steps are kept for reuse, up to this number and about this memory over all ranks.
MOST_STEPS, STEP_BYTES = 6, 6e8


def expected_bytes(dim: int, degree: int, num_cells: int, num_facets: int, arms: int = 1) -> float:
    """About the peak over all ranks, with the default solver and the matched stabiliser.

    The factors were fitted to measured runs, which the result matches to about a quarter.
    """
    per_facet = dim * math.comb(degree + dim - 1, dim - 1)
    sides = max(2 * num_facets / max(num_cells, 1), dim + 1)
    traces, unknowns = per_facet * sides, per_facet * num_facets
    inner = dim * math.comb(degree + 1 + dim, dim)
    stresses = (4 if dim == 2 else 6) * math.comb(degree + dim, dim)
    modes, columns = stresses + traces, inner + traces
    series = 10 * (modes * (arms + 1) + 2 * columns)
    lasting = num_cells * (modes * columns + stresses**2 + series)
    step = num_cells * ((modes + inner) * columns + 2.5 * traces**2)
    if choose(dim, unknowns * sides / (dim + 1), 0, 1, False) != Choice.TWO_LEVEL:
        fill = 3 * per_facet * math.log2(num_facets + 2) if dim == 2 else 11 * unknowns ** (1 / 3)
        step += fill * unknowns
    return 3e8 + 8 * lasting + max(8 * step, min(8 * step * MOST_STEPS, STEP_BYTES))
