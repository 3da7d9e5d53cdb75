"""The generalised Maxwell material, given by a Prony series.

A term's *weights* are its fractions `shear` and `bulk`. What the weights leave of 1 never relaxes.
So with the one term `PronyTerm(time=10, shear=0.3)`, the shear modulus falls from its
*instantaneous* value mu to the *long-term* value 0.7 mu, and the bulk modulus stays as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, Isotropic
from wg_dolfinx.viscoelastic.materials.material import Arm, Material, Spectrum
from wg_dolfinx.viscoelastic.materials.parameters import Sampler, check_range
from wg_dolfinx.viscoelastic.reprs import Brief

# Weights whose sum is this close to 1 add up to 1, but for round-off.
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class PronyTerm(Brief):
    """The fractions of the shear and bulk moduli that relax as exp(-t / time).

    Args:
        time: The relaxation time.
        shear: The fraction of the instantaneous shear modulus.
        bulk: The fraction of the instantaneous bulk modulus.

    Raises:
        InputError: If the time is not a positive number, or a fraction is not from 0 to 1.
    """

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
class Prony(Material):
    """A generalised Maxwell material: mu(t) = mu (1 - Σ shear (1 - exp(-t / time))), bulk alike.

    Args:
        elasticity: The stiffness, `Isotropic` or `Anisotropic`. The field comes from `Material`.
        terms: A `PronyTerm` for each relaxation time.
        shift: A factor on every time: a number, UFL, or a function of the UFL coordinate `x`.
        moduli: Whether `elasticity` is "instantaneous", or the relaxed "long-term" tensor. Either
            way, the weights are fractions of the instantaneous moduli.
        region: As for `Elastic`, like the other keywords.

    Raises:
        InputError: If the weights in shear or in bulk sum to more than 1.

    Example:
        >>> polymer = Prony(Isotropic(E=2000, nu=0.4), [PronyTerm(time=10, shear=0.5)])
    """

    terms: Sequence[PronyTerm]
    _: KW_ONLY
    shift: Any = 1.0
    moduli: str = "instantaneous"

    def __post_init__(self) -> None:
        is_list = isinstance(self.terms, Sequence)
        if not is_list or not all(isinstance(term, PronyTerm) for term in self.terms):
            raise InputError("A Prony material takes a list of PronyTerm(time, shear, bulk).")

        self._check_sum("shear", sum(term.shear for term in self.terms))
        self._check_sum("bulk", sum(term.bulk for term in self.terms))

        relaxes_as_a_whole = all(term.shear == term.bulk for term in self.terms)
        if not relaxes_as_a_whole and not isinstance(self.elasticity, Isotropic):
            raise InputError("An anisotropic material relaxes as a whole. Make shear equal bulk.")

    def _check_sum(self, kind: str, total: float) -> None:
        """Check the sum of the weights of one kind, "shear" or "bulk"."""
        if total > 1 + _ROUND_OFF:
            raise InputError(
                f"The Prony {kind} weights sum to {total:.6g}, which leaves a negative "
                "long-term modulus. Make them sum to at most 1."
            )
        # A sum of 1 is a fluid. Its long-term modulus is 0, whatever its instantaneous one is.
        # `Material._is_long_term` also raises an `InputError` for an unknown word in `moduli`.
        if self._is_long_term(self.moduli) and total > 1 - _ROUND_OFF:
            raise InputError(
                f"The Prony {kind} weights sum to 1, which leaves no long-term modulus. "
                "Give the instantaneous moduli, and leave out `moduli`."
            )

    def _relaxation(self, sample: Sampler, compliance: Compliance) -> tuple[Compliance, Spectrum]:
        """The instantaneous compliance, and an arm (a spring and a dashpot) for each term.

        `Material` calls this to set the material up on a mesh. The `Spectrum` holds the arms'
        weights and rates 1 / time, in shear and in bulk, and the shift.

        Args:
            sample: Checks a parameter on the material's cells.
            compliance: The inverse of `elasticity`, whichever moduli that holds.
        """
        shear = [Arm(term.shear, term.time) for term in self.terms]
        bulk = [Arm(term.bulk, term.time) for term in self.terms]

        if self._is_long_term(self.moduli):
            # long-term modulus = lasting fraction × instantaneous modulus. A compliance is the
            # inverse, so multiplying the given one by that fraction makes it instantaneous.
            lasting_shear = 1 - sum(arm.weight for arm in shear)
            lasting_bulk = 1 - sum(arm.weight for arm in bulk)
            compliance = compliance.scaled(lasting_shear, lasting_bulk)

        shift = sample.parameter(self.shift, name="shift")  # It must be positive everywhere.
        # `Spectrum.of` adds a plain spring for the fraction that never relaxes.
        return compliance, Spectrum.of(shear, bulk, shift)
