"""Materials. Each is a sum of Maxwell arms, in shear and in bulk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Elasticity, Isotropic
from wg_dolfinx.viscoelastic.materials.parameters import (
    Parameter,
    Sampler,
    check_range,
    in_forms,
    parameter,
)


@dataclass(frozen=True)
class Arms:
    """The arms of a material. Arm j holds `weights[j]` of the modulus and relaxes at `rates[j]`.

    Both have a column for shear and one for bulk. A varying `shift` divides the rates.
    """

    weights: Floats
    rates: Floats
    shift: Expr | None = None


@dataclass(frozen=True)
class PronyTerm:
    """The fractions of the shear and bulk moduli that relax as exp(-t / time)."""

    time: float
    shear: float = 0.0
    bulk: float = 0.0

    def __post_init__(self) -> None:
        if not all(isinstance(value, Real) for value in (self.time, self.shear, self.bulk)):
            raise InputError("A Prony term holds numbers. To vary times in space, use `shift`.")
        check_range(self.time, "A Prony term's time")
        if not (0 <= self.shear <= 1 and 0 <= self.bulk <= 1):
            raise InputError(
                f"Prony weights must lie between 0 and 1, but are shear={self.shear} and "
                f"bulk={self.bulk}. They are fractions of the instantaneous moduli."
            )


@dataclass(frozen=True, eq=False)
class Material:
    """What all materials have. `name` is used in errors; with no `region`, every cell is meant."""

    elasticity: Elasticity
    _: KW_ONLY
    region: Region = None
    name: str | None = None

    def _arms(self, sample: Sampler, compliance: Compliance) -> Arms:
        return _packed([], 1.0)


class Elastic(Material):
    """A material that does not relax."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Maxwell(Material):
    """A Maxwell material, with a `relaxation_time` or a `viscosity` (mu times that time).

    `relaxes` is "shear" (the bulk stays elastic) or "all" (the paper's model).
    """

    relaxes: str
    relaxation_time: Any = None
    viscosity: Any = None

    def __post_init__(self) -> None:
        if self.relaxes not in ("shear", "all"):
            raise InputError(f'relaxes must be "shear" or "all", not {self.relaxes!r}.')
        if (self.relaxation_time is None) == (self.viscosity is None):
            raise InputError("A Maxwell material needs one of relaxation_time and viscosity.")
        if not isinstance(self.elasticity, Isotropic) and (
            self.relaxes == "shear" or self.viscosity is not None
        ):
            raise InputError(
                'An anisotropic material has no one shear modulus. Use relaxes="all" and a '
                "relaxation_time."
            )

    def _arms(self, sample: Sampler, compliance: Compliance) -> Arms:
        name = "relaxation_time" if self.viscosity is None else "viscosity"
        time = parameter(sample.mesh, getattr(self, name), name)
        sample.check_range(time, name)
        if self.viscosity is not None:
            pair = (time, compliance.shear_modulus)
            if not all(isinstance(value, float) for value in pair):
                pair = (in_forms(sample.mesh, pair[0]), in_forms(sample.mesh, pair[1]))
            time = pair[0] / pair[1]
        return _packed([PronyTerm(1.0, 1.0, float(self.relaxes == "all"))], time)


@dataclass(frozen=True, eq=False)
class Prony(Material):
    """A generalised Maxwell material: mu(t) = mu (1 - Σ shear (1 - exp(-t / time))), bulk alike.

    `elasticity` is instantaneous. `shift` multiplies every time, and may vary in space.
    """

    terms: Sequence[PronyTerm]
    _: KW_ONLY
    shift: Any = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Sequence) or not all(
            isinstance(term, PronyTerm) for term in self.terms
        ):
            raise InputError("A Prony material takes a list of PronyTerm(time, shear, bulk).")
        for part in ("shear", "bulk"):
            total = sum(getattr(term, part) for term in self.terms)
            if total > 1 + 1e-12:
                raise InputError(
                    f"The Prony {part} weights sum to {total:.6g}, which leaves a negative "
                    "long-term modulus. Make them sum to at most 1."
                )
        if not isinstance(self.elasticity, Isotropic) and any(
            t.shear != t.bulk for t in self.terms
        ):
            raise InputError("An anisotropic material relaxes as a whole. Make shear equal bulk.")

    def _arms(self, sample: Sampler, compliance: Compliance) -> Arms:
        shift = parameter(sample.mesh, self.shift, "shift")
        sample.check_range(shift, "shift")
        return _packed(self.terms, shift)


def _packed(terms: Sequence[PronyTerm], shift: Parameter) -> Arms:
    columns = []
    for part in ("shear", "bulk"):
        arms = [(getattr(term, part), 1 / term.time) for term in terms if getattr(term, part)]
        lasting = 1 - sum(weight for weight, _ in arms)
        columns.append(arms + [(lasting, 0.0)] * (lasting > 1e-14))
    table = np.zeros((2, max(map(len, columns)), 2))
    for column, arms in enumerate(columns):
        table[:, : len(arms), column] = np.transpose(arms)
    if isinstance(shift, Expr):
        return Arms(table[0], table[1], shift)
    return Arms(table[0], table[1] / shift)
