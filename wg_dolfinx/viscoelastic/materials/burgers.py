"""Kelvin units in series with a spring and perhaps a dashpot, such as the Burgers body."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from scipy.optimize import brentq

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Isotropic
from wg_dolfinx.viscoelastic.materials.material import Arm, Material, Spectrum
from wg_dolfinx.viscoelastic.materials.parameters import Sampler, check_range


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
        for name, value in vars(self).items():
            _number(value, f"A Kelvin unit's {name}")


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
        if not isinstance(self.kelvin, Sequence) or not all(
            isinstance(unit, KelvinUnit) for unit in self.kelvin
        ):
            raise InputError("A Burgers material takes a list of KelvinUnit(mu, viscosity).")
        flows = [value for value in (self.viscosity, self.relaxation_time) if value is not None]
        if len(flows) > 1:
            raise InputError("Give a viscosity or a relaxation_time, not both.")
        for value in flows:
            _number(value, "Beside Kelvin units, the viscosity or the relaxation time")
        if self._is_long_term(self.moduli) and flows:
            raise InputError("A material that flows has no long-term modulus. Leave out `moduli`.")

    def _relaxation(self, sample: Sampler, compliance: Compliance) -> tuple[Compliance, Spectrum]:
        mu = _number(compliance.shear_modulus, "Beside Kelvin units, the shear modulus")
        if self._is_long_term(self.moduli):
            share = 1 - sum(mu / unit.mu for unit in self.kelvin)
            if share <= 0:
                raise InputError(
                    "The Kelvin units alone are softer than the long-term shear modulus. "
                    "Make them stiffer, or give the instantaneous moduli."
                )
            compliance, mu = compliance.scaled(share, 1), mu / share
        units = [(unit.mu / unit.viscosity, mu / unit.viscosity) for unit in self.kelvin]
        if time := self.relaxation_time or (self.viscosity and self.viscosity / mu):
            units.append((0.0, 1 / time))
        return compliance, Spectrum.of(_arms(units), [])


def _arms(units: list[tuple[float, float]]) -> list[Arm]:
    """The arms of the body whose compliance, in Laplace's variable, is 1 + Σ b / (s + a).

    `units` has the pairs (a, b). The arms' rates are the zeros at s = -rate, one after each pole,
    and their weights are the residues of the inverse, over s.
    """
    poles, position = np.unique([a for a, _ in units], return_inverse=True)
    strengths, arms = np.bincount(position, [b for _, b in units]), []
    for pole, gap in zip(poles, np.diff(poles, append=np.inf), strict=True):
        # The distance from the pole keeps its digits when the two are close.
        def compliance(distance: float, offsets: np.ndarray = poles - pole) -> float:
            return 1 + np.sum(strengths / (offsets - distance))

        low, high = 1e-100 * strengths.min(), min(gap * (1 - 1e-15), 2 * strengths.sum())
        distance = (
            brentq(compliance, low, high, xtol=1e-300, maxiter=2000)
            if compliance(high) > 0
            else high
        )
        rate = pole + distance
        arms.append((1 / (rate * np.sum(strengths / (poles - pole - distance) ** 2)), 1 / rate))
    if len(poles) and poles[0] == 0:  # A fluid keeps no stress, not even round-off's.
        total = sum(weight for weight, _ in arms)
        arms = [(weight / total, time) for weight, time in arms]
    return arms


def _number(value: object, name: str) -> float:
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number. To vary it in space, use several materials.")
    check_range(value, name)
    return float(value)
