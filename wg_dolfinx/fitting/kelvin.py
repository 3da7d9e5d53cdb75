"""Convert a series for the creep compliance, exactly, into one for the relaxation modulus.

A series of creep is a spring in line with Kelvin units. Each unit has a compliance and a *delay*,
its retardation time. The same material is also a spring beside Maxwell arms, the form that the
solver needs. Each arm has a modulus and a relaxation time τ.

The Laplace-Carson transforms of the modulus and of the compliance are reciprocal. At s = -1 / τ,
the transform of the compliance is

    J(τ) = constant + Σ compliance / (1 - delay / τ).

The zeros of J are the arms' times, and the residues of 1 / J give their moduli. J has a pole at
each delay, and falls from +∞ to -∞ between two of them. Below the first it falls from the constant.
So there is one zero below each delay, and bisection finds it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.series import Series

# A bisection of ln τ cannot start from τ = 0. So the first zero is sought down to this share of
# the shortest delay.
_EARLIEST = 1e-30
# So many bisections of the logarithm narrow every bracket down to round-off.
_BISECTIONS = 64


@dataclass(frozen=True)
class Relaxation:
    """The modulus `long_term + Σ moduli exp(-t / times)`."""

    long_term: float
    times: Floats
    moduli: Floats


def relaxation_from_creep(creep: Series) -> Relaxation:
    """The modulus of the material whose compliance is this series."""
    # Units with the same delay act as one.
    delays, unit_of_term = np.unique(np.exp(creep.log_times), return_inverse=True)
    compliances = np.bincount(unit_of_term, creep.term_sizes)

    # Each arm's time is bracketed by two neighbouring delays. All are bisected at once.
    low = np.append(_EARLIEST * delays[0], delays[:-1])
    high = delays
    with np.errstate(divide="ignore"):  # A zero may lie within round-off of a pole.
        for _ in range(_BISECTIONS):
            times = low * np.sqrt(high / low)  # The geometric mean.
            factors = 1 / (1 - delays / times[:, None])  # (arm, unit)
            is_too_short = creep.constant + factors @ compliances > 0  # J(τ) > 0
            low = np.where(is_too_short, times, low)
            high = np.where(is_too_short, high, times)

    # An arm's modulus is -1 / (τ J'(τ)).
    moduli = times / (factors**2 @ (compliances * delays))
    final_compliance = creep.sizes.sum()  # The constant and all the units.
    return Relaxation(long_term=1 / final_compliance, times=times, moduli=moduli)
