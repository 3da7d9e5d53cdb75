"""How much memory a problem will need."""

from __future__ import annotations

import math

from wg_dolfinx.solvers.choice import Work, set_up_bytes, solver_bytes

# Factored steps are kept for reuse, up to this number and about this memory over all ranks.
_MOST_STEPS, _STEP_BYTES = 6, 6e8


def steps_kept(cell_bytes: float) -> int:
    """How many sizes of step stay factored, if the cells' factors of one take this much."""
    return int(min(max(_STEP_BYTES // (5 * cell_bytes + 1), 1), _MOST_STEPS))


def expected_bytes(dim: int, degree: int, num_cells: int, num_facets: int, arms: int = 1) -> float:
    """About the peak over all ranks."""
    per_facet = dim * math.comb(degree + dim - 1, dim - 1)
    work = Work(dim, per_facet, num_cells, num_facets)
    return 3e8 + solver_bytes(work) + set_up_bytes(work)
