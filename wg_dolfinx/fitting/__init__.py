"""Prony series from measured relaxation, creep, or storage and loss moduli.

Start at `fit_prony`, in `prony`. It goes through these steps.

1. Reading. `sources` gives a file's tables, and `settings` any temperature or frequency in their
   titles. `roles`, `logarithms` and `units` read the headings, `column_choice` picks the columns,
   and `blocks` makes `readings` of them. `responses` derives the moduli, and `joining` makes one
   `measurements.Measurement` of it all.
2. Checking. `strays` leaves out a few bad rows. `screening` and `direction` refuse what no material
   could give, beyond its `noise`, and make the `curves.Curve` to fit. `sweeps` groups its points by
   temperature.
3. Fitting. `series` finds the sizes of terms with given times, `iteration` moves those times,
   `growth` adds one term after another, and `selection` chooses how many to keep. `kelvin` converts
   a fit of creep to one of relaxation.
4. Shifting, if there are several temperatures. `master` fits the law of `wlf`, and `free_shifts`
   tests it.
5. Reporting. `doubts` says what the user should know of the outcome. That is a `result.PronyFit`,
   which uses `material_table` and `plot`.
"""

from wg_dolfinx.fitting.prony import fit_prony
from wg_dolfinx.fitting.result import PronyFit

__all__ = ["PronyFit", "fit_prony"]
