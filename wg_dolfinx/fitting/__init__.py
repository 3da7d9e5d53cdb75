"""Prony series from measured relaxation, creep, or storage and loss moduli.

Start at `fit_prony`, in `prony`. `headers` and `measurements` turn a table into a `curves.Curve`,
and `screening` refuses one that no material could give. `series` fits given terms to it,
`selection` chooses how many, and `master` finds the shift with temperature. `doubts` says what the
user should know of the outcome, which is a `result.PronyFit`.
"""

from wg_dolfinx.fitting.prony import fit_prony
from wg_dolfinx.fitting.result import PronyFit

__all__ = ["PronyFit", "fit_prony"]
