"""Kelvin units in series with a spring and perhaps a dashpot, such as the Burgers body.

The engine knows only Maxwell *arms* side by side, each a spring and a dashpot in series. So the
chain is converted to those. In Laplace's variable s, the chain's compliance times the spring's
modulus μ is

    J = 1 + Σ strength / (s + rate).

A Kelvin unit (μ_i, η_i) is a term with the rate μ_i / η_i and the strength μ / η_i. A lone dashpot
is a unit with μ_i = 0. After a unit step of strain, the stress over μ has the transform 1 / (s J).
Its partial fractions give Σ weight exp(-r t), with one arm for each zero s = -r of J, and a
constant if the chain is a solid. That constant is 1 - Σ weight, and needs no arm. From here on,
J means the same compliance at s = -r:

    J = 1 + Σ strength / (rate - r),        dJ/dr = Σ strength / (rate - r)².

Each term's rate is a *pole*, and J rises from -∞ just above it. So one zero lies above each pole,
and below the next, if any. Its arm has the *time* 1 / r. Its *weight*, or share of μ, is the
residue of 1 / (s J) there, which is 1 / (r dJ/dr).

For example, a lone dashpot gives J = 1 + μ / (η s). That is zero at r = μ / η, so there is one arm,
with the weight 1 and the time η / μ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Isotropic
from wg_dolfinx.viscoelastic.materials.material import Arm, Material, Spectrum
from wg_dolfinx.viscoelastic.materials.parameters import Sampler, check_range

# J is infinite at a pole, so the search for a zero starts above it, by this fraction of the least
# strength. There the pole's own term is -1e100 or less, so J is negative.
_ABOVE_THE_POLE = 1e-100

# The search ends at least this far below the next pole, as a fraction of the gap between the two.
_BELOW_THE_NEXT_POLE = 1e-15

# So small an absolute tolerance leaves only the relative one, however near the pole the zero is.
_ABSOLUTE_TOLERANCE = 1e-300

# Enough to halve the interval of the search down to round-off.
_MOST_ITERATIONS = 2000


@dataclass(frozen=True)
class KelvinUnit:
    """A spring and a dashpot side by side, in shear.

    Args:
        mu: The spring's shear modulus.
        viscosity: The dashpot's shear viscosity.

    Raises:
        InputError: If either is not a positive number.
    """

    mu: float
    viscosity: float

    def __post_init__(self) -> None:
        _positive_number(self.mu, "A Kelvin unit's mu")
        _positive_number(self.viscosity, "A Kelvin unit's viscosity")


@dataclass(frozen=True, eq=False)
class Burgers(Material):
    """A spring, Kelvin units and a dashpot in series, in shear. The bulk stays elastic.

    Its creep compliance is 1 / μ + Σ (1 - exp(-t μ_i / η_i)) / μ_i + t / η. One unit makes the
    Burgers body proper, and with no dashpot it is a solid. It is converted to arms exactly, so
    its shear modulus and viscosities are numbers.

    Args:
        elasticity: The `Isotropic` spring.
        kelvin: The units.
        viscosity: η, if there is a dashpot.
        relaxation_time: In its place, η / μ.
        moduli: Whether `elasticity` is "instantaneous", or that of the "long-term" solid.
        region: As for `Elastic`, like the other keywords.

    Raises:
        InputError: If the keywords do not fit together.

    Example:
        >>> rock = Burgers(Isotropic(mu=7e10, nu=0.25), [KelvinUnit(7e10, 5e17)], viscosity=1e19)
    """

    kelvin: Sequence[KelvinUnit]
    _: KW_ONLY
    viscosity: float | None = None
    relaxation_time: float | None = None
    moduli: str = "instantaneous"

    def __post_init__(self) -> None:
        if not isinstance(self.elasticity, Isotropic):
            raise InputError("Kelvin units act in shear, so they need Isotropic moduli.")
        is_list = isinstance(self.kelvin, Sequence)
        if not is_list or not all(isinstance(unit, KelvinUnit) for unit in self.kelvin):
            raise InputError("A Burgers material takes a list of KelvinUnit(mu, viscosity).")

        if self.viscosity is not None and self.relaxation_time is not None:
            raise InputError("Give a viscosity or a relaxation_time, not both.")
        dashpot = self.relaxation_time if self.viscosity is None else self.viscosity
        if dashpot is not None:
            _positive_number(dashpot, "Beside Kelvin units, the viscosity or the relaxation time")
        if self._is_long_term(self.moduli) and dashpot is not None:
            raise InputError("A material that flows has no long-term modulus. Leave out `moduli`.")

    def _relaxation(self, sample: Sampler, compliance: Compliance) -> tuple[Compliance, Spectrum]:
        """The instantaneous compliance and the arms, from the compliance that the user gave.

        `Material` calls this, with `elasticity` as a compliance. `sample` is for parameters that
        vary in space, so it is unused. The spectrum lists the arms in shear, and has none in bulk.
        """
        mu = _positive_number(compliance.shear_modulus, "Beside Kelvin units, the shear modulus")
        if self._is_long_term(self.moduli):
            # Here mu is the long-term modulus, and compliances in series add up:
            # 1 / mu = 1 / (the spring's μ) + Σ 1 / μ_i. So the spring has this share of 1 / mu.
            spring_share = 1 - sum(mu / unit.mu for unit in self.kelvin)
            if spring_share <= 0:
                raise InputError(
                    "The Kelvin units alone are softer than the long-term shear modulus. "
                    "Make them stiffer, or give the instantaneous moduli."
                )
            compliance = compliance.scaled(shear=spring_share, bulk=1)
            mu = mu / spring_share  # From here on, it is the spring's μ.

        return compliance, Spectrum.of(shear=_arms(self._terms(mu)), bulk=[])

    def _terms(self, mu: float) -> list[_Term]:
        """The terms of J, for a spring with the shear modulus `mu`."""
        terms = [
            _Term(rate=unit.mu / unit.viscosity, strength=mu / unit.viscosity)
            for unit in self.kelvin
        ]
        # The lone dashpot's strength is μ / η, which is 1 / its relaxation time.
        dashpot_time = self.relaxation_time if self.viscosity is None else self.viscosity / mu
        if dashpot_time:  # It is `None` if there is no dashpot.
            terms.append(_Term(rate=0.0, strength=1 / dashpot_time))
        return terms


class _Term(NamedTuple):
    """The term strength / (s + rate) of J."""

    rate: float
    strength: float


def _arms(terms: list[_Term]) -> list[Arm]:
    """The arms of the chain whose J has these terms."""
    # As a function of r = -s, J has a pole at each term's rate. Terms with one rate are merged.
    poles, pole_of_term = np.unique([term.rate for term in terms], return_inverse=True)
    strengths = np.bincount(pole_of_term, weights=[term.strength for term in terms])
    gaps = np.diff(poles, append=np.inf)  # From each pole to the next, since they are sorted.

    arms = []
    for pole, gap in zip(poles, gaps, strict=True):
        # The unknown is distance = r - pole, so that a zero very near the pole keeps its digits.
        offsets = poles - pole
        distance = _distance_to_zero(offsets, strengths, gap)
        zero = pole + distance  # This is r, so each term's rate - r is its offset - distance.

        slope = np.sum(strengths / (offsets - distance) ** 2)  # dJ/dr there.
        arms.append(Arm(weight=1 / (zero * slope), time=1 / zero))

    is_fluid = any(term.rate == 0 for term in terms)
    if is_fluid:
        # The weights must add up to 1, or their round-off would be a stress that never relaxes.
        total = sum(arm.weight for arm in arms)
        arms = [Arm(arm.weight / total, arm.time) for arm in arms]
    return arms


def _distance_to_zero(offsets: Floats, strengths: Floats, gap: float) -> float:
    """How far above one pole J is zero. J rises from -∞ there to +∞, or to 1 after the last pole.

    Args:
        offsets: Each pole minus this one. So this one is among them, as 0.
        strengths: The strength of each.
        gap: The distance to the next pole. It is infinite after the last.
    """

    def J(distance: float) -> float:
        return 1 + np.sum(strengths / (offsets - distance))

    nearest = _ABOVE_THE_POLE * strengths.min()
    # At this distance, this pole and the lower ones take at most Σ strength / distance = 1/2 off
    # J. The higher poles only add to J, as long as the distance is within the gap.
    surely_positive = 2 * strengths.sum()
    farthest = min(gap * (1 - _BELOW_THE_NEXT_POLE), surely_positive)
    if J(farthest) > 0:
        return brentq(J, nearest, farthest, xtol=_ABSOLUTE_TOLERANCE, maxiter=_MOST_ITERATIONS)
    return farthest  # The zero is within round-off of the next pole.


def _positive_number(value: object, name: str) -> float:
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number. To vary it in space, use several materials.")
    check_range(value, name)  # By default, it demands a positive and finite value.
    return float(value)
