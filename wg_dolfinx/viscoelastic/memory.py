"""How much memory a problem will need."""

from __future__ import annotations

import math


def expected_bytes(dim: int, degree: int, num_cells: int, num_facets: int, arms: int = 1) -> float:
    """About the peak over all ranks, with the default solver and the matched stabiliser."""
    per_facet = dim * math.comb(degree + dim - 1, dim - 1)
    traces = per_facet * max(2 * num_facets / max(num_cells, 1), dim + 1)
    inner = dim * math.comb(degree + 1 + dim, dim)
    stresses = (4 if dim == 2 else 6) * math.comb(degree + dim, dim)
    modes, columns = stresses + traces, inner + traces
    operators = (2 * modes + inner) * columns + stresses**2
    histories = 20 * (modes * (arms + 1) + 2 * columns)
    matrices = 4 * traces**2
    factor = 4 * per_facet**2 * num_facets * math.log2(num_facets + 2) if dim == 2 else 0
    return 4e8 + 8 * (num_cells * (operators + histories + matrices) + factor)
