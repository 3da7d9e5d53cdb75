"""A Prony series, and its least-squares fit to a curve when the times of its terms are given.

A series is a constant plus *terms*, each with a time τ and a size. In a relaxation test it is the
modulus constant + Σ size exp(-t / τ), and in a creep test the compliance
constant + Σ size (1 - exp(-t / τ)). A *dynamic* test measures the storage and loss moduli at
frequencies ω, for which 1 / ω counts as the time.

A `Curve` holds the measured points of one of these tests. Its `basis` is a matrix with a row for
each point. Column 0 is the response of a constant 1, and the others those of terms of size 1.
The series is linear in the sizes, so non-negative least squares finds the best ones in one call.

The error at a point is made relative by the point's `scale`, which as a rule is its measured value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import Curve, LogRange

# A compliance may seem to start from 0. It is kept above this share of its least measured value,
# so that the instantaneous modulus is finite.
LEAST_COMPLIANCE = 1e-3
# A term whose response is smaller than this has none at the measured times.
NO_RESPONSE = 1e-100

# The bound on the iterations of non-negative least squares, for each unknown.
_ITERATIONS_PER_SIZE = 100
# The bound on the number of times in a dense series, however many decades it spans.
_MOST_TIMES = 400

# A term's time may lie beyond the measured times by this factor. Its response fades only like a
# power of the distance, so the points still see it.
_MARGIN = 3
# The same for the wide range, which only very exact data can resolve.
_WIDE_MARGIN = 100
# The exception is a fast term in a relaxation or creep test, which dies out exponentially before
# the first point. It gets these smaller factors, for the usual range and the wide one.
_EARLY_MARGIN_IN_TIME = 1
_WIDE_EARLY_MARGIN_IN_TIME = 5


@dataclass(frozen=True)
class Series:
    """A constant and decaying terms: of a compliance for a creep curve, or else of a modulus.

    Attributes:
        log_times: The natural logarithms of the terms' times.
        sizes: The constant, and then the size of each term.
    """

    log_times: Floats
    sizes: Floats

    def __len__(self) -> int:
        """The number of terms, not counting the constant."""
        return len(self.log_times)

    @property
    def constant(self) -> float:
        """The long-term modulus, or for creep the instantaneous compliance."""
        return self.sizes[0]

    @property
    def term_sizes(self) -> Floats:
        """The sizes without the constant."""
        return self.sizes[1:]

    def values(self, curve: Curve) -> Floats:
        """What the series predicts at the curve's points."""
        return curve.basis(self.log_times) @ self.sizes

    def errors(self, curve: Curve) -> Floats:
        """The relative error at each point."""
        return (self.values(curve) - curve.value) / curve.scale

    def misfit(self, curve: Curve) -> float:
        """The root mean square of the relative errors."""
        return math.sqrt(np.mean(self.errors(curve) ** 2))

    def pruned(self) -> Series:
        """The series without its terms of size 0, and with the others by rising time."""
        used = np.flatnonzero(self.term_sizes)
        used = used[np.argsort(self.log_times[used])]
        return Series(self.log_times[used], np.append(self.constant, self.term_sizes[used]))


def fit_sizes(curve: Curve, log_times: Floats) -> Series:
    """Find the best sizes for terms whose ln τ are given. Some sizes may be 0."""
    # The solver keeps its unknowns above 0, so it solves for the constant's excess over its bound.
    # Only creep has a bound above 0, and there the constant's response is 1 at every point.
    least_constant = LEAST_COMPLIANCE * curve.value.min() if curve.is_creep else 0.0
    matrix = curve.basis(log_times) / curve.scale[:, None]
    target = (curve.value - least_constant) / curve.scale

    # The columns are scaled to length 1, since their norms differ by many orders of magnitude.
    # A term with no response gets an infinite norm, and so the size 0.
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms < NO_RESPONSE] = np.inf
    scaled_sizes, _ = nnls(matrix / norms, target, maxiter=_ITERATIONS_PER_SIZE * len(norms))

    sizes = scaled_sizes / norms
    sizes[0] += least_constant
    return Series(log_times, sizes)


def dense_series(curve: Curve, per_decade: float = 8) -> Series:
    """The fit with terms at closely spaced times. No Prony series does much better.

    Most of the sizes are 0. `per_decade` says how many times are offered in each decade.
    """
    first, last = resolvable_range(curve, wide=True)
    decades = (last - first) / math.log(10)
    num_times = min(math.ceil(decades * per_decade), _MOST_TIMES)
    return fit_sizes(curve, np.linspace(first, last, num_times))


def resolvable_range(curve: Curve, *, wide: bool = False) -> LogRange:
    """The range in which a term's ln τ must lie for the measured points to fix its size.

    A term outside it could take any size unseen, and so spoil the instantaneous or the long-term
    modulus. With `wide`, this is the larger range that very exact data can still resolve.
    """
    margin = _WIDE_MARGIN if wide else _MARGIN
    if curve.is_dynamic:
        early_margin = margin
    else:
        early_margin = _WIDE_EARLY_MARGIN_IN_TIME if wide else _EARLY_MARGIN_IN_TIME

    measured = curve.log_time_range
    return LogRange(
        first=measured.first - math.log(early_margin), last=measured.last + math.log(margin)
    )


def orthogonal_to_terms(curve: Curve, series: Series, changes: Floats) -> Floats:
    """Remove from each column of `changes` the part that refitting the sizes would cancel.

    Args:
        curve: The points.
        series: The present fit.
        changes: Changes of the relative errors, by point and change.

    Returns:
        The changes, made orthogonal to the responses of the terms in use.
    """
    # The responses of the constant and the terms that have a size above 0, as relative errors.
    in_use = curve.basis(series.log_times)[:, series.sizes > 0] / curve.scale[:, None]
    orthonormal, _ = np.linalg.qr(in_use)
    return changes - orthonormal @ (orthonormal.T @ changes)
