"""The Maxwell material."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Isotropic
from wg_dolfinx.viscoelastic.materials.material import Arm, Material, Spectrum
from wg_dolfinx.viscoelastic.materials.parameters import Sampler


@dataclass(frozen=True, eq=False, kw_only=True)
class Maxwell(Material):
    """A spring and a dashpot in series: the stress of a held strain decays as exp(-t / τ).

    Args:
        elasticity: The spring, `Isotropic` or `Anisotropic`.
        relaxes: "shear", so that the bulk stays elastic, or "all", as in the paper.
        relaxation_time: τ: a number, UFL, or a function of the UFL coordinate `x`.
        viscosity: In place of τ, the shear viscosity μ τ.
        region: As for `Elastic`, like the other keywords.

    Raises:
        InputError: If the keywords do not fit together.

    Example:
        >>> mantle = Maxwell(Isotropic(mu=7e10, bulk=1.4e11), relaxes="shear", viscosity=1e21)
    """

    relaxes: str
    relaxation_time: Any = None
    viscosity: Any = None

    def __post_init__(self) -> None:
        if self.relaxes not in ("shear", "all"):
            raise InputError(f'relaxes must be "shear" or "all", not {self.relaxes!r}.')
        if (self.relaxation_time is None) == (self.viscosity is None):
            raise InputError("A Maxwell material needs one of relaxation_time and viscosity.")

        needs_shear_modulus = self.relaxes == "shear" or self.viscosity is not None
        if needs_shear_modulus and not isinstance(self.elasticity, Isotropic):
            raise InputError(
                'An anisotropic material has no one shear modulus. Use relaxes="all" and a '
                "relaxation_time."
            )

    def _relaxation(self, sample: Sampler, compliance: Compliance) -> tuple[Compliance, Spectrum]:
        """The instantaneous compliance, unchanged, and the `Spectrum` that says how it relaxes.

        A spectrum (see material.py) has a list of *arms* for the shear, and one for the bulk:

            modulus(t) = instantaneous modulus × Σ weight × exp(-t / (arm's time × shift)).

        A modulus with an empty list stays elastic.
        `sample.parameter` checks that a value is positive on all the material's cells.
        """
        if self.viscosity is None:
            time = sample.parameter(self.relaxation_time, "relaxation_time")
        else:
            time = sample.parameter(self.viscosity, "viscosity") / compliance.shear_modulus

        # One arm has the whole modulus. τ (`time`) may vary in space, which only the shift can
        # do. So the shift is τ, and the arm's time is 1.
        shear = [Arm(weight=1, time=1)]
        bulk = shear if self.relaxes == "all" else []
        return compliance, Spectrum.of(shear, bulk, shift=time)
