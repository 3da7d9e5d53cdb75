"""What all materials have, and the elastic one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Elasticity
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler
from wg_dolfinx.viscoelastic.materials.thermal import WLF, Arrhenius

type Arm = tuple[float, float]


@dataclass(frozen=True)
class Spectrum:
    """The arms of a material. Arm j holds `weights[j]` of the modulus and relaxes at `rates[j]`.

    Both have a column for shear and one for bulk. `shift` divides the rates.
    """

    weights: Floats
    rates: Floats
    shift: Parameter

    @classmethod
    def of(cls, shear: Iterable[Arm], bulk: Iterable[Arm], shift: Parameter = 1.0) -> Spectrum:
        """The spectrum with these pairs (weight, relaxation time). The rest never relaxes."""
        columns = []
        for pairs in (shear, bulk):
            arms = [(weight, 1 / time) for weight, time in pairs if weight]
            lasting = 1 - sum(weight for weight, _ in arms)
            columns.append(arms + [(lasting, 0.0)] * bool(lasting > 1e-14))
        table = np.zeros((2, max(map(len, columns)), 2))
        for column, arms in enumerate(columns):
            table[:, : len(arms), column] = np.transpose(arms)
        return cls(table[0], table[1], shift)


@dataclass(frozen=True, eq=False)
class Material:
    """What all materials have. `Elastic` explains the fields."""

    elasticity: Elasticity
    _: KW_ONLY
    region: Region = None
    name: str | None = None
    density: Any = None
    expansion: Any = None
    thermal_shift: Any = None
    power_law: Any = None

    @staticmethod
    def _is_long_term(moduli: str) -> bool:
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
        """The law of the creep that is in series with the arms, if there is any."""
        return self.power_law

    def _relaxation(self, sample: Sampler, compliance: Compliance) -> tuple[Compliance, Spectrum]:
        """The instantaneous compliance and the arms, from the compliance of `elasticity`."""
        return compliance, Spectrum.of([], [])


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
