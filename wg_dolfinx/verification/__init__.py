"""Runs against exact solutions: one run, a convergence study, and the paper's tables."""

from wg_dolfinx.environment import require_dolfinx

require_dolfinx()
