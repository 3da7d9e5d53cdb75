"""Iterative refinement, which gives back the digits that a solve has lost to round-off.

A matrix or its factors can lose digits that the residual keeps. A bent plate is an example: it
moves far more than it strains, so its energy lies in the last digits of the matrix, while a
residual that is made from the strain is accurate. Solving again for that residual gives a
*correction*.

The *solve error* is the relative error of one solve. A correction is a solve too, so each one
multiplies the error that is left by the solve error. A caller takes these steps:

1. It describes its kind of solution by a `Corrector`.
2. It finds the solve error: once for a factorisation, with `solve_error_by_trial`, or for each
   solve, with `solve_error_by_scrambling`.
3. It passes each solution to `refine`. A caller that iterates anyway, as Newton's method does,
   goes on until `error_after` is small instead.

If the solve error is large, `can_refine` tells beforehand whether step 3 will succeed.

Plain corrections diverge if the solve error exceeds 1. But it is that large only for the few
softest motions, and `refine` removes those: it goes on from the combination of its latest results
whose corrections cancel best (Anderson, J. ACM 12, 1965; for a linear problem this is GMRES, by
Walker and Ni, SIAM J. Numer. Anal. 49, 2011).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats

# By default, a solution is refined until its relative error is this.
TOLERANCE = 1e-8
# Above this solve error, the number of corrections cannot be told beforehand.
LARGE_SOLVE_ERROR = 0.03
# A refinement that leaves a larger relative error has failed.
DOUBTFUL_ERROR = 1e-4

_EPSILON = float(np.finfo(float).eps)
# The limit on the corrections of one solution, where their number cannot be told beforehand.
_MOST_CORRECTIONS = 40
# So many of the latest results are combined. Each is kept in memory.
_MOST_COMBINED = 10
# Refinement has stalled once so many corrections in a row have failed to halve the error.
_PATIENCE = 6
# But while the error is above this, it never counts as stalled. Combining results may gain
# nothing for several corrections, until there are enough to remove all the softest motions.
_LARGEST_STALLED_ERROR = LARGE_SOLVE_ERROR**2
# Added to a diagonal of ones, this keeps parallel corrections from making a singular matrix.
_REGULARISATION = 1e-12
# The random signs repeat after so many entries. A prime stays out of step with any array's axes.
_SIGN_PERIOD = 4099


class Corrector[Solution](Protocol):
    """How to correct the solutions of one linear system for one right-hand side.

    A solution may be of any type, and a correction is of the same type.
    """

    @property
    def comm(self) -> MPI.Intracomm:
        """The ranks that share the system."""

    def correction(self, solution: Solution, /) -> Solution:
        """Solve for the residual that a solution leaves. Collective."""

    def measured(self, solution: Solution, /) -> Floats:
        """This rank's part of the vector in which errors are measured, such as the strain.

        It must be linear in the solution, and no entry may be on two ranks.
        """

    def corrected(self, solution: Solution, correction: Solution, /) -> Solution:
        """The sum of a solution and its correction.

        It may write into the correction's arrays. But `refine` still needs the solution, and what
        `measured` gave for the correction, so those two must stay as they are.
        """

    def combined(self, solutions: Sequence[Solution], weights: Floats, /) -> Solution:
        """A new solution, each of whose arrays is the `weighted_mean` of those of the solutions."""


@dataclass(frozen=True)
class VectorCorrector:
    """The `Corrector` for a solution that is a plain vector: the entries that this rank owns."""

    comm: MPI.Intracomm
    correction: Callable[[Floats], Floats]

    def measured(self, solution: Floats) -> Floats:
        return solution

    def corrected(self, solution: Floats, correction: Floats) -> Floats:
        return solution + correction

    def combined(self, solutions: Sequence[Floats], weights: Floats) -> Floats:
        return weighted_mean(solutions, weights)


@dataclass(frozen=True)
class Refined[Solution]:
    """What `refine` returns: the better solution, and about the relative error that is left."""

    solution: Solution
    error: float


def solve_error_by_trial[Solution](corrector: Corrector[Solution], trial: Solution) -> float:
    """The solve error, as the share of a solution that one correction changes. Collective.

    Args:
        corrector: For the right-hand side of the trial, which should excite the softest motions.
        trial: The result of one solve. It is left as it is.

    Returns:
        The solve error, the same on every rank. It may be infinite or NaN for a singular matrix.
    """
    correction = corrector.correction(trial)
    change = norm(corrector.comm, corrector.measured(correction))
    if change == 0:
        return 0.0

    better = corrector.corrected(trial, correction)
    size = norm(corrector.comm, corrector.measured(better))
    return change / size if size else math.inf


def solve_error_by_scrambling(
    energy: ArrayLike, scrambled_energy: ArrayLike, precision: float = _EPSILON
) -> Floats:
    """About the largest solve error for one motion, where a trial solve would cost too much.

    The energy uᵀ A u of a motion u is a sum of terms, each with round-off in proportion to its own
    size. The terms nearly cancel, but their round-off does not. If the entries of u get random
    signs, the terms no longer cancel, so the energy of that *scrambled* motion tells their size.
    The solve error is the round-off of that size, over the true energy.

    Args:
        energy: The motion's energy over all ranks, or the square of another norm of its strain.
            An array, such as one entry for each material, gives an array of solve errors.
        scrambled_energy: The same quantity for the `scrambled` motion.
        precision: The relative error of the matrix's entries.

    Returns:
        The solve error, in the shape of `energy`. It is 0 where there is no energy.
    """
    energy = np.asarray(energy)
    noise = precision * np.asarray(scrambled_energy)
    return np.divide(noise, energy, out=np.zeros(energy.shape), where=energy != 0)


def scrambled(vector: Floats) -> Floats:
    """A copy of a vector with random signs, which are the same at every call."""
    signs = np.resize(_random_signs(), len(vector))  # A new array, which repeats the signs.
    return np.multiply(signs, vector, out=signs)


def error_after(change: ArrayLike, solve_error: ArrayLike) -> Floats:
    """About the error that is left after a correction of the size `change`, in the same units.

    A correction is itself wrong by the solve error, so this is their product. But it is at most
    `change`, also if the solve error is NaN. Arrays are taken entry by entry.
    """
    return np.fmin(solve_error, 1) * np.asarray(change)


def corrections_needed(solve_error: float, tolerance: float = TOLERANCE) -> int:
    """How many corrections bring the error of a solve down to the tolerance.

    The solve error must be below 1.
    """
    if solve_error <= tolerance:
        return 0
    # The error after n solves is solve_error ** n, and the first solve is not a correction.
    num_solves = math.ceil(math.log(tolerance, solve_error))  # The second argument is the base.
    return num_solves - 1


def refine[Solution](
    corrector: Corrector[Solution],
    solution: Solution,
    solve_error: float,
    tolerance: float = TOLERANCE,
    most_corrections: int | None = None,
) -> Refined[Solution]:
    """Correct a solution until it meets the tolerance, or gets no better. Collective.

    Round i finds the correction c_i of its solution x_i, which gives the result r_i = x_i + c_i.
    The next round starts from Σ w_i r_i over the latest rounds. The weights add up to 1, and make
    Σ w_i c_i as short as possible. The system is linear, so that sum is the correction of
    Σ w_i x_i: the combined result comes from the mean of the x_i that needs the least correcting.

    Args:
        corrector: For the right-hand side that the solution answers.
        solution: The result of one solve. It is left as it is.
        solve_error: The same on every rank. Unless it exceeds the tolerance, nothing is done.
        tolerance: The relative error to reach, in what the corrector measures.
        most_corrections: By default `corrections_needed`. If the solve error is above
            `LARGE_SOLVE_ERROR`, the default is a generous fixed limit instead.

    Returns:
        The solution, and an estimate of its error that is the same on every rank. If the
        corrections run out, the solution is the last combination, and the error is that of the
        last result in it. The error can exceed `DOUBTFUL_ERROR` if the solve error is above
        `LARGE_SOLVE_ERROR`, and the caller should then warn.
    """
    if not solve_error > tolerance:  # With NaN too, nothing is done.
        return Refined(solution, solve_error)
    if most_corrections is None:
        is_large = solve_error > LARGE_SOLVE_ERROR
        most_corrections = (
            _MOST_CORRECTIONS if is_large else corrections_needed(solve_error, tolerance)
        )

    # The latest corrected solutions, and the measured change that led to each.
    results: deque[Solution] = deque(maxlen=_MOST_COMBINED)
    changes: deque[Floats] = deque(maxlen=_MOST_COMBINED)
    errors: list[float] = []  # The relative error that is left after each correction.
    for _ in range(most_corrections):
        correction = corrector.correction(solution)
        changes.append(corrector.measured(correction))
        solution = corrector.corrected(solution, correction)
        results.append(solution)

        # The correction's relative size is about the error before it. Being a solve, it has left
        # only the solve error's share of that.
        relative = _relative_change(corrector.comm, changes[-1], corrector.measured(solution))
        errors.append(float(error_after(relative, solve_error)))
        if errors[-1] <= tolerance or _has_stalled(errors):
            break

        # Go on from the combination of the latest results whose corrections cancel best.
        if len(results) > 1:
            weights = _weights_of_least_change(corrector.comm, changes)
            solution = corrector.combined(list(results), weights)

    # There are no errors if no correction was allowed.
    return Refined(solution, errors[-1] if errors else solve_error)


def can_refine[Solution](
    corrector: Corrector[Solution], trial: Solution, solve_error: float
) -> bool:
    """Whether `refine` makes a trial solution accurate, despite a large solve error. Collective."""
    if not math.isfinite(solve_error):
        return False
    return refine(corrector, trial, solve_error).error < DOUBTFUL_ERROR


def weighted_mean(vectors: Sequence[Floats], weights: Floats) -> Floats:
    """Σ w_i v_i for two or more nearly equal vectors v_i, with weights w_i that add up to 1."""
    # This equals last + Σ w_i (v_i - last), in which the last weight drops out. Those differences
    # are small, so large weights add no round-off.
    last = vectors[-1]
    mean = last
    for weight, vector in zip(weights[:-1], vectors[:-1], strict=True):
        mean = mean + weight * (vector - last)
    return mean


def norm(comm: MPI.Intracomm, vector: Floats) -> float:
    """The length of a vector whose entries are shared out among the ranks. Collective."""
    return math.sqrt(comm.allreduce(float(vector @ vector)))


def _relative_change(comm: MPI.Intracomm, change: Floats, result: Floats) -> float:
    """The length of a change over the length of the result, but at most 1. Collective."""
    length = norm(comm, change)
    if length == 0:
        return 0.0
    return length / max(norm(comm, result), length)


def _has_stalled(errors: list[float]) -> bool:
    """Whether the error is small, and the latest corrections have failed to halve it."""
    if len(errors) <= _PATIENCE:
        return False
    earlier = errors[-_PATIENCE - 1]
    best_since = min(errors[-_PATIENCE:])
    return best_since > earlier / 2 and errors[-1] < _LARGEST_STALLED_ERROR


def _weights_of_least_change(comm: MPI.Intracomm, changes: Sequence[Floats]) -> Floats:
    """The weights, with a sum of 1, that make the combined change shortest. Collective.

    With G the matrix of the changes' dot products, they are in proportion to G⁻¹ (1, ..., 1).
    """
    local_products = np.array([[first @ second for first in changes] for second in changes])
    products = comm.allreduce(local_products)

    # The lengths differ by many orders of magnitude, so G is scaled to a diagonal of ones. With
    # S = diag(1 / length), S G S holds the cosines between the changes, and G⁻¹ = S (S G S)⁻¹ S.
    scales = products.diagonal() ** -0.5
    cosines = products * np.outer(scales, scales) + _REGULARISATION * np.eye(len(changes))
    weights = scales * np.linalg.solve(cosines, scales)
    return weights / weights.sum()


@cache
def _random_signs() -> Floats:
    return np.random.default_rng(0).choice(np.array([-1.0, 1.0]), _SIGN_PERIOD)
