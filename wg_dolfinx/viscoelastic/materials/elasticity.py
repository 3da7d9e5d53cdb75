"""Elasticity tensors C, isotropic or not, constant or varying in space."""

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
from wg_dolfinx.viscoelastic.tensors import components, from_components, tensor_basis


@dataclass(frozen=True)
class Compliance:
    """C⁻¹ on a mesh.

    Attributes:
        values: Numbers or UFL: the matrix in `basis` or, if that is `None`, the two eigenvalues of
            an isotropic tensor, in shear and in bulk.
    """

    values: Floats | Expr
    shear_modulus: Parameter
    basis: Floats | None = None

    @property
    def isotropic(self) -> bool:
        """Whether shear and bulk are apart."""
        return self.basis is None

    def scaled(self, shear: float, bulk: float) -> Compliance:
        """This compliance times a factor in shear and one in bulk. Anisotropy takes the first."""
        factors = np.diag([shear, bulk] if self.basis is None else [shear] * len(self.basis))
        if isinstance(self.values, Expr):
            values = ufl.as_matrix(factors.tolist()) * self.values
        else:
            values = factors @ self.values
        return Compliance(values, self.shear_modulus / shear, self.basis)

    def apply(self, mesh: Mesh, stress: Expr) -> Expr:
        """The strain of a stress. Numbers become constants, so that others need no new form."""
        values = self.values if isinstance(self.values, Expr) else fem.Constant(mesh, self.values)
        if self.basis is not None:
            return from_components(values * components(stress, self.basis), self.basis)
        size = stress.ufl_shape[0]
        return values[0] * ufl.dev(stress) + values[1] * ufl.tr(stress) / size * ufl.Identity(size)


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
        every = {"E": E, "nu": nu, "mu": mu, "lam": lam, "bulk": bulk}
        self._given = {name: value for name, value in every.items() if value is not None}
        if tuple(self._given) not in (("E", "nu"), ("nu", "mu"), ("mu", "lam"), ("mu", "bulk")):
            names = " and ".join(self._given) or "nothing"
            raise InputError(f"Give E and nu, or mu and one of nu, lam and bulk, not {names}.")

    def _compliance(self, sample: Sampler, size: int) -> Compliance:
        bounds = {"nu": (-1, np.nextafter(0.5, 1)), "lam": (-np.inf,)}
        given = {
            name: sample.parameter(value, name, *bounds.get(name, ()))
            for name, value in self._given.items()
        }
        mu = given["mu"] if "mu" in given else given["E"] / (2 * (1 + given["nu"]))
        if "nu" in given:
            give = 1 - 2 * given["nu"]
            values = [1 / (2 * mu), give / (2 * mu * (size * given["nu"] + give))]
        else:
            bulk = given["lam"] + 2 * mu / size if "lam" in given else given["bulk"]
            if "bulk" in given and size == 2:
                bulk = bulk + mu / 3
            name = f"For a positive definite tensor, the bulk modulus lam + 2 mu / {size}"
            values = [1 / (2 * mu), 1 / (size * sample.parameter(bulk, name))]
        numbers = all(isinstance(value, float) for value in values)
        return Compliance(np.array(values) if numbers else ufl.as_vector(values), mu)


class Anisotropic:
    """Any symmetric positive definite tensor: C[i, j, k, l], or its Voigt matrix.

    The Voigt order is xx, yy, zz, yz, xz, xy, with engineering shear strains. The paper's 2D
    problem also takes the in-plane tensor, in the order xx, yy, xy. It relaxes as a whole.

    Args:
        C: Numbers or UFL, or a function of the UFL coordinate `x`.

    Example:
        >>> voigt = np.diag([140.0, 12, 12, 3, 5, 5])  # stiff along x
        >>> voigt[0, 1:3] = voigt[1:3, 0] = 5
        >>> composite = Anisotropic(voigt)
    """

    def __init__(self, C: Any) -> None:
        self._C = C

    def _compliance(self, sample: Sampler, size: int) -> Compliance:
        mesh, dim = sample.mesh, sample.mesh.geometry.dim
        shapes = [(6, 6), (3,) * 4] + [(3, 3), (2,) * 4] * (size == 2)
        C = as_expression(mesh, self._C, shapes, "The elasticity tensor")
        entries = (
            np.array(self._C, dtype=object)
            if isinstance(self._C, list | tuple | np.ndarray)
            else None
        )
        constant = entries is not None and all(isinstance(e, Real) for e in entries.flat)
        given = np.array(self._C, dtype=float) if constant else C
        sample.check(given, lambda values: _check(values, size > dim))

        basis = tensor_basis(size, dim)
        if constant:
            inverse = np.linalg.inv(_in_basis(given, basis))
        else:
            inverse = ufl.as_matrix(_inverse(_in_basis(_entries(C), basis)).tolist())
        # The deviators' stiffness is 2 mu in an isotropic material. The harmonic mean of their
        # compliances stays moderate when one direction is nearly rigid.
        count = len(basis) - 1
        return Compliance(inverse, count / (2 * sum(inverse[i, i] for i in range(count))), basis)


type Elasticity = Isotropic | Anisotropic


def compliance(elasticity: Elasticity, sample: Sampler, size: int) -> Compliance:
    """The checked compliance for stresses of shape size × size."""
    if not isinstance(elasticity, Isotropic | Anisotropic):
        raise InputError(f"Give an Isotropic or an Anisotropic elasticity, not {elasticity!r}.")
    return elasticity._compliance(sample, size)


def _entries(C: Expr) -> np.ndarray:
    entries = np.empty(C.ufl_shape, dtype=object)
    for index in np.ndindex(C.ufl_shape):
        entries[index] = C[index]
    return entries


def _four_indices(C: np.ndarray, leading: int = 0) -> np.ndarray:
    if C.ndim == leading + 4:
        return C
    voigt = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]] if C.shape[-1] == 6 else [[0, 2], [2, 1]])
    return C[..., voigt[:, :, None, None], voigt]


def _in_basis(C: np.ndarray, basis: Floats, leading: int = 0) -> np.ndarray:
    size = basis.shape[1]
    tensor = _four_indices(C, leading)[..., :size, :size, :size, :size]
    flat = basis.reshape(len(basis), -1)
    return flat @ tensor.reshape(*C.shape[:leading], size**2, size**2) @ flat.T


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination of UFL entries. UFL's own inverse stops at 4 × 4."""
    swept = matrix.copy()
    for i in range(len(swept)):
        pivot, row, column = swept[i, i], swept[i].copy(), swept[:, i].copy()
        row, swept[i, i] = np.array([entry / pivot for entry in row], dtype=object), 0
        swept -= np.outer(column, row)
        swept[i], swept[:, i] = row, [-entry / pivot for entry in column]
        swept[i, i] = 1 / pivot
    return swept


def _check(values: Floats, is_plane: bool) -> None:
    if not np.isfinite(values).all():
        raise InputError("The elasticity tensor is not finite. Check its entries.")
    C = _four_indices(values, leading=2)
    noise = 1e-10 * np.abs(C).max(axis=(2, 3, 4, 5), keepdims=True)
    for axes in ((0, 1, 4, 5, 2, 3), (0, 1, 3, 2, 4, 5)):
        if (np.abs(C - C.transpose(axes)) > noise).any():
            raise InputError("The elasticity tensor is not symmetric. Check its entries.")
    size = C.shape[-1]
    eigenvalues = np.linalg.eigvalsh(_in_basis(C, tensor_basis(size, size), leading=2))
    if (eigenvalues[..., 0] <= 1e-15 * eigenvalues[..., -1]).any():
        raise InputError(
            "The elasticity tensor is not positive definite: it has the eigenvalue "
            f"{eigenvalues.min():.6g}. Check its entries."
        )
    if is_plane:
        odd = (np.indices((3,) * 4) == 2).sum(axis=0) % 2 == 1
        if (np.abs(C) * odd > noise).any():
            raise InputError(
                "The elasticity tensor couples the xy plane to xz or yz shear, which a plane "
                "model cannot hold. Use a 3D mesh."
            )
