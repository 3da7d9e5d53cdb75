"""Elasticity tensors C, isotropic or not, constant or varying in space.

Users state an `Isotropic` or an `Anisotropic` tensor. `compliance` checks it on the cells of a
mesh, and gives its inverse, which stays finite for an incompressible material.

`size` is the number of rows of the stress: 3, also in plane strain, but 2 in a purely 2D model
with no σzz. K = λ + 2 μ / size is the bulk modulus of such stresses. The user's `bulk` is always
that of 3D, λ + 2 μ / 3, so it differs from K if `size` is 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler
from wg_dolfinx.viscoelastic.materials.stiffness import (
    check_stiffness,
    in_basis,
    ufl_entries,
    ufl_inverse,
)
from wg_dolfinx.viscoelastic.reprs import call_text
from wg_dolfinx.viscoelastic.tensors import components, from_components, tensor_basis

# The pairs of moduli that fix an isotropic tensor.
_PAIRS = ({"E", "nu"}, {"mu", "nu"}, {"mu", "lam"}, {"mu", "bulk"})

# The open interval in which each must lie. For ν it ends just above 0.5, to allow 0.5 itself.
_BOUNDS = {
    "E": (0, np.inf),
    "nu": (-1, np.nextafter(0.5, 1)),
    "mu": (0, np.inf),
    "lam": (-np.inf, np.inf),
    "bulk": (0, np.inf),
}


@dataclass(frozen=True)
class Compliance:
    """C⁻¹ on a mesh, as numbers or as UFL.

    Attributes:
        values: For an isotropic tensor, its two eigenvalues: 1 / (2 μ) in shear and 1 / (size K) in
            bulk, with K = λ + 2 μ / size. For an anisotropic one, its matrix in `basis`.
        shear_modulus: μ, or a mean that stands for it in an anisotropic tensor.
        basis: Orthonormal symmetric tensors, by component, row and column. The deviators come
            first, and the last is a multiple of the identity. It is `None` if isotropic.
    """

    values: Floats | Expr
    shear_modulus: Parameter
    basis: Floats | None = None

    @property
    def isotropic(self) -> bool:
        """Whether `values` are the two eigenvalues in shear and in bulk."""
        return self.basis is None

    def scaled(self, shear: float, bulk: float) -> Compliance:
        """This compliance times one factor in shear and another in bulk.

        `shear` and `bulk` are pure numbers, not moduli. Prony and Burgers materials use this to
        derive another spring's compliance from the one that the user gave.

        An anisotropic compliance has no separate bulk part. It is multiplied by `shear` as a whole,
        and `bulk` is ignored.
        """
        diagonal = [shear, bulk] if self.basis is None else [shear] * len(self.basis)
        factors = np.diag(diagonal)  # It scales the two eigenvalues, or the rows of the matrix.
        if isinstance(self.values, Expr):
            values = ufl.as_matrix(factors.tolist()) * self.values
        else:
            values = factors @ self.values
        return Compliance(values, self.shear_modulus / shear, self.basis)

    def apply(self, mesh: Mesh, stress: Expr) -> Expr:
        """The strain of a stress, in UFL."""
        # As constants, numbers can change without a new form to compile.
        values = self.values if isinstance(self.values, Expr) else fem.Constant(mesh, self.values)
        if self.basis is not None:  # It is anisotropic.
            stress_components = components(stress, self.basis)  # The vector of stress : basis[i].
            return from_components(values * stress_components, self.basis)

        # ε = dev σ / (2 μ) + (mean normal stress) I / (size K)
        size = stress.ufl_shape[0]
        in_shear = values[0] * ufl.dev(stress)
        in_bulk = values[1] * ufl.tr(stress) / size * ufl.Identity(size)
        return in_shear + in_bulk


class Isotropic:
    """An isotropic tensor, from `E` and `nu`, or from `mu` and one of `nu`, `lam` and `bulk`.

    Each is a number, a UFL expression, or a function of the UFL coordinate `x`.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio. 0.5 is incompressible.
        mu: The shear modulus.
        lam: Lamé's λ.
        bulk: The bulk modulus.

    Raises:
        InputError: If another pair is given.

    Example:
        >>> graded = Isotropic(E=lambda x: 2000 * (1 + x[0]), nu=0.4)
    """

    def __init__(
        self, *, E: Any = None, nu: Any = None, mu: Any = None, lam: Any = None, bulk: Any = None
    ) -> None:
        moduli = {"E": E, "nu": nu, "mu": mu, "lam": lam, "bulk": bulk}
        self._given = {name: value for name, value in moduli.items() if value is not None}
        if set(self._given) not in _PAIRS:
            names = " and ".join(self._given) or "nothing"
            raise InputError(f"Give E and nu, or mu and one of nu, lam and bulk, not {names}.")

    def __repr__(self) -> str:
        return call_text(self, self._given)

    def _compliance(self, sample: Sampler, size: int) -> Compliance:
        # `sample.parameter` raises unless low < value < high at every quadrature point. The bounds
        # default to 0 and infinity. It returns a `Parameter`: a float or a UFL scalar.
        given = {}
        for name, value in self._given.items():
            low, high = _BOUNDS[name]
            given[name] = sample.parameter(value, name, low, high)

        mu = given["mu"] if "mu" in given else given["E"] / (2 * (1 + given["nu"]))
        in_shear = 1 / (2 * mu)
        in_bulk = _bulk_compliance(given, mu, sample, size)

        if isinstance(in_shear, float) and isinstance(in_bulk, float):
            return Compliance(np.array([in_shear, in_bulk]), mu)
        return Compliance(ufl.as_vector([in_shear, in_bulk]), mu)


def _bulk_compliance(
    given: dict[str, Parameter], mu: Parameter, sample: Sampler, size: int
) -> Parameter:
    """1 / (size K), where K = λ + 2 μ / size is the bulk modulus of size × size stresses."""
    if "nu" in given:
        # λ = 2 μ ν / (1 - 2 ν) is infinite at ν = 0.5, so the fraction is multiplied out:
        # 1 / (size λ + 2 μ) = (1 - 2 ν) / (2 μ (size ν + 1 - 2 ν)).
        nu = given["nu"]
        compressibility = 1 - 2 * nu
        return compressibility / (2 * mu * (size * nu + compressibility))

    # The local `bulk` is K.
    if "lam" in given:
        bulk = given["lam"] + 2 * mu / size
    elif size == 2:
        # K = λ + μ, whereas the user's modulus is λ + 2 μ / 3.
        bulk = given["bulk"] + mu / 3
    else:
        bulk = given["bulk"]
    # K must be positive, even where λ is not. `name` begins the error's message.
    name = f"For a positive definite tensor, the bulk modulus lam + 2 mu / {size}"
    return 1 / (size * sample.parameter(bulk, name))


class Anisotropic:
    """Any symmetric positive definite tensor: C[i, j, k, l], or its Voigt matrix.

    The Voigt order is xx, yy, zz, yz, xz, xy, with engineering shear strains. A purely 2D model,
    with no σzz, also takes the in-plane tensor, in the order xx, yy, xy. An anisotropic material
    relaxes as a whole, not in shear and in bulk apart.

    Args:
        C: Numbers or UFL, or a function of the UFL coordinate `x`.

    Example:
        >>> voigt = np.diag([140.0, 12, 12, 3, 5, 5])  # stiff along x
        >>> voigt[0, 1:3] = voigt[1:3, 0] = 5
        >>> composite = Anisotropic(voigt)
    """

    def __init__(self, C: Any) -> None:
        self._C = C

    def __repr__(self) -> str:
        return call_text(self, {"C": self._C})

    def _compliance(self, sample: Sampler, size: int) -> Compliance:
        dim = sample.mesh.geometry.dim
        # C may be a Voigt matrix or have four indices. `as_expression` refuses any other shape.
        shapes: list[tuple[int, ...]] = [(6, 6), (3, 3, 3, 3)]
        if size == 2:
            shapes += [(3, 3), (2, 2, 2, 2)]
        C = as_expression(sample.mesh, self._C, shapes, "The elasticity tensor")

        # Plain numbers are inverted once, by NumPy. Anything else is inverted symbolically.
        is_constant = _is_array_of_numbers(self._C)
        if is_constant:
            C = np.array(self._C, dtype=float)
        # `check` passes the values of C at the quadrature points to `check_stiffness`.
        # With size > dim, the model is plane: it has a σzz, but no σxz or σyz.
        sample.check(C, lambda values: check_stiffness(values, is_plane=size > dim))

        # `in_basis` gives C as a square matrix in this orthonormal basis of symmetric tensors.
        basis = tensor_basis(size, dim)
        if is_constant:
            inverse = np.linalg.inv(in_basis(C, basis))
        else:
            stiffness = in_basis(ufl_entries(C), basis)  # A NumPy matrix of UFL scalars.
            inverse = ufl.as_matrix(ufl_inverse(stiffness).tolist())

        # All the tensors of the basis but the last are deviators.
        # In an isotropic material each deviator has the compliance 1 / (2 μ). So μ comes from their
        # mean compliance, which stays moderate also when one direction is nearly rigid.
        num_deviators = len(basis) - 1
        total_compliance = sum(inverse[i, i] for i in range(num_deviators))
        shear_modulus = num_deviators / (2 * total_compliance)
        return Compliance(inverse, shear_modulus, basis)


def _is_array_of_numbers(value: object) -> bool:
    if not isinstance(value, list | tuple | np.ndarray):
        return False
    return all(isinstance(entry, Real) for entry in np.array(value, dtype=object).flat)


type Elasticity = Isotropic | Anisotropic


def compliance(elasticity: Elasticity, sample: Sampler, size: int) -> Compliance:
    """Check a user's tensor, and invert it. Collective.

    Args:
        elasticity: What the user gave.
        sample: Evaluates it on the cells of its material.
        size: The number of rows of the stress. It is 2 only in a purely 2D model.
    """
    if not isinstance(elasticity, Isotropic | Anisotropic):
        raise InputError(f"Give an Isotropic or an Anisotropic elasticity, not {elasticity!r}.")
    return elasticity._compliance(sample, size)
