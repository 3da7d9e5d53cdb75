"""Test a polynomial in time against the loads, between the samples that it was fitted to.

A pulse that falls between the samples leaves no trace in the polynomial. So before `fit.py` accepts
a polynomial, it tests each *part* (a summand of a load) at other times:

- `misses_witness` is for a part whose expression can be bounded, which shows where to look.
- `misses_record` is for a part that only sampling can reveal, such as a Python function of time.

A part is amplitude(t) × expression. It has one *term*, or with data on a grid of times, one for
each such time. Errors are measured term by term: `part.magnitudes` takes values by time and column
to sizes by time and term. Those are the same on all ranks, so all ranks reach the same verdict.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.loads.time.protocols import Part
from wg_dolfinx.viscoelastic.loads.time.scanning import Scanner, TooBusy
from wg_dolfinx.viscoelastic.loads.time.survey import Record, in_batches

# A part's noise is the error of its integrals over the mesh. It enters the value at a witness, and
# every sample that the polynomial was fitted to. So the two may differ by this multiple of it.
_NOISE_MARGIN = 16
# An error below this is always allowed, since a load near underflow has lost its digits.
_NEGLIGIBLE = 1e-290


class Interpolant(NamedTuple):
    """The polynomial through samples of the loads.

    A *sample* is one flat array that fixes all loads at one time. Each part has some *columns*.

    Attributes:
        times: The rising times of the samples.
        coefficients: The Chebyshev coefficients, from the first to the last of those times. They
            are by degree and column.
    """

    times: Floats
    coefficients: Floats

    def at(self, times: Floats, part: Part) -> Floats:
        """The polynomial's values in the columns of one part, by time and column."""
        start, end = self.times[[0, -1]]
        degree = len(self.coefficients) - 1
        basis = chebyshev.chebvander(2 * (times - start) / (end - start) - 1, degree)
        return basis @ self.coefficients[:, part.columns]


def misses_record(fitted: Interpolant, part: Part, record: Record, allowed: Floats) -> bool:
    """Whether a polynomial disagrees with an earlier sampling of a part. Collective.

    The record keeps only magnitudes, so this compares those, and cannot see a wrong sign.

    Args:
        fitted: The polynomial.
        part: The part.
        record: The times that a `Survey` sampled, and the magnitude of each term then.
        allowed: The error allowed in each of the part's terms.
    """
    start, end = fitted.times[[0, -1]]
    inside = (record.times > start) & (record.times < end)
    fitted_magnitudes = part.magnitudes(fitted.at(record.times[inside], part))
    return bool((np.abs(fitted_magnitudes - record.magnitudes[inside]) > allowed).any())


def misses_witness(fitted: Interpolant, part: Part, scanner: Scanner, allowed: Floats) -> bool:
    """Whether a polynomial is wrong at a witness, or there are too many to test. Collective.

    A *witness* is a time at which, by the scanner's bounds, the expression could hide a pulse.

    Args:
        fitted: The polynomial.
        part: The part to compare it with.
        scanner: The scanner of that part.
        allowed: The error allowed in each of the part's terms.
    """
    # The scanner sees only the part's expression, so the allowed error is converted to its units.
    # `part.unit` is the magnitude of a term when the expression and the amplitude are both 1.
    term_per_expression = part.unit * np.abs(part.amplitudes(fitted.times)).max()
    if term_per_expression == 0:  # The part is zero, whatever its expression does.
        return False
    may_hide = allowed.max() / term_per_expression + _NEGLIGIBLE

    # The scanner gives rounds of ever finer times, until at most `may_hide` can hide between them.
    # `in_batches` splits a round where the samples are too large to take together.
    try:
        for witnesses in scanner.witnesses(fitted.times[[0, -1]], may_hide):
            for times in in_batches(part, witnesses):
                misfit = part.magnitudes(part.values(times) - fitted.at(times, part))
                if (misfit > allowed + _NOISE_MARGIN * part.noise + _NEGLIGIBLE).any():
                    return True
    except TooBusy:  # There are too many witnesses to test, so the polynomial cannot be trusted.
        return True
    return False
