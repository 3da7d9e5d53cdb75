"""What all materials have, and the elastic one.

A linear material is Maxwell *arms* side by side, each a spring and a dashpot in series. Each
subclass of `Material` has a `_relaxation`, which turns its parameters into a `Spectrum` of arms.
In shear and in bulk alike, the modulus at the time t after a sudden strain is

    instantaneous modulus × Σ weight × exp(-rate × t / shift),

summed over the arms. The *long-term* modulus is what is left in the end: the arms with the rate 0.
A material may also have nonlinear creep, a `CreepLaw`, in series with all its arms.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Elasticity
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler
from wg_dolfinx.viscoelastic.materials.thermal import WLF, Arrhenius
from wg_dolfinx.viscoelastic.reprs import Brief

# The columns of a spectrum.
SHEAR = 0
BULK = 1

# If the arms leave less of the modulus than this, it is round-off, and the material is a fluid.
_LEAST_LASTING_WEIGHT = 1e-14


class Arm(NamedTuple):
    """A fraction of the instantaneous modulus, and the time in which it relaxes."""

    weight: float
    time: float


@dataclass(frozen=True)
class Spectrum:
    """The arms of a material.

    Attributes:
        weights: The fraction of the modulus in each arm, by arm and column (`SHEAR` or `BULK`).
            A column adds up to 1.
        rates: 1 / `Arm.time`, with the same axes. An arm with the rate 0 is a plain spring.
        shift: A factor on all the times, so an arm relaxes in shift / rate. It alone may vary in
            space. It is distinct from `Material.thermal_shift`, the effect of temperature.
    """

    weights: Floats
    rates: Floats
    shift: Parameter

    @classmethod
    def of(
        cls,
        shear: Iterable[tuple[float, float]],
        bulk: Iterable[tuple[float, float]],
        shift: Parameter = 1.0,
    ) -> Spectrum:
        """The spectrum of some arms, each an `Arm` or a plain pair (weight, relaxation time).

        If the weights add up to less than 1, the rest of the modulus never relaxes. It becomes
        one more arm, with the rate 0. So `shear=[(0.75, 2)], bulk=[]` gives

            weights = [[0.75, 1],      rates = [[0.5, 0],
                       [0.25, 0]]               [0,   0]]
        """
        columns = {SHEAR: _with_lasting_arm(shear), BULK: _with_lasting_arm(bulk)}
        num_arms = max(len(arms) for arms in columns.values())

        # The shorter column ends in arms with no weight.
        weights = np.zeros((num_arms, 2))
        rates = np.zeros((num_arms, 2))
        for column, arms in columns.items():
            for row, arm in enumerate(arms):
                weights[row, column] = arm.weight
                rates[row, column] = 1 / arm.time
        return cls(weights, rates, shift)


def _with_lasting_arm(pairs: Iterable[tuple[float, float]]) -> list[Arm]:
    """The arms that have a weight, and one that never relaxes for the rest of the modulus."""
    arms = [Arm(weight, time) for weight, time in pairs if weight]
    lasting_weight = 1 - sum(arm.weight for arm in arms)
    if lasting_weight > _LEAST_LASTING_WEIGHT:
        arms.append(Arm(lasting_weight, time=np.inf))
    return arms


@dataclass(frozen=True, eq=False)
class Material(Brief):
    """The base of every material. `Elastic` explains the fields.

    Creation checks nothing. The underscored methods are for the package's own use: the model in
    discretisation/model.py reads `_relaxation` and `_creep_law` when it puts a material on a mesh.
    """

    elasticity: Elasticity
    _: KW_ONLY
    region: Region = None
    name: str | None = None
    density: Any = None
    expansion: Any = None
    thermal_shift: WLF | Arrhenius | None = None
    power_law: CreepLaw | None = None

    @staticmethod
    def _is_long_term(moduli: str) -> bool:
        """Check a subclass's keyword `moduli`, and tell if it is "long-term".

        The keyword says whether `elasticity` is the stiffness before relaxation or after it.
        """
        if moduli not in ("instantaneous", "long-term"):
            raise InputError(f'moduli must be "instantaneous" or "long-term", not {moduli!r}.')
        return moduli == "long-term"

    def _check_kinds(self) -> None:
        """Refuse a `thermal_shift` or a `power_law` of the wrong class."""
        if not isinstance(self.thermal_shift, WLF | Arrhenius | None):
            raise InputError(f"thermal_shift is a WLF or an Arrhenius, not {self.thermal_shift!r}.")
        if not isinstance(self.power_law, CreepLaw | None):
            raise InputError(f"power_law is a PowerLaw, not {self.power_law!r}.")

    @property
    def _creep_law(self) -> CreepLaw | None:
        """The law of the creep that is in series with the arms, if there is any.

        The model reads this, and not the field `power_law`.
        """
        return self.power_law

    def _relaxation(self, sample: Sampler, compliance: Compliance) -> tuple[Compliance, Spectrum]:
        """The instantaneous compliance and the arms. A subclass that relaxes overrides this.

        This default is elastic: with no arms given, the whole modulus never relaxes.

        Args:
            sample: Evaluates parameters on the material's cells. `sample.parameter(value, name)`
                gives a user's scalar as a float or as UFL, and by default refuses any but positive
                values.
            compliance: The inverse of `elasticity`. Return it as it is, unless the user gave
                long-term moduli. Then return `compliance.scaled(shear, bulk)`, where each factor is
                the long-term modulus divided by the instantaneous one.
        """
        return compliance, Spectrum.of(shear=[], bulk=[])


class Elastic(Material):
    """A material that does not relax.

    Args:
        elasticity: Its tensor, `Isotropic` or `Anisotropic`.
        region: The cells that it fills. By default, all.
        name: What to call it in messages.
        density: Its mass per volume, for `Buoyancy`.
        expansion: Its linear coefficient of thermal expansion, for `Temperature`.
        thermal_shift: How `Temperature` scales its times: `WLF` or `Arrhenius`.
        power_law: A `PowerLaw`: creep in series with the rest.

    Example:
        >>> import wg_dolfinx as wg
        >>> crust = wg.Elastic(wg.Isotropic(E=7.5e10, nu=0.25), region=lambda x: x[1] > -3e4)
    """
