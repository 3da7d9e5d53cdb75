"""A clamped solid with μ = 1 and a known stress, which stays bounded as λ grows."""

from __future__ import annotations

import math

from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_unit_cube, create_unit_square
from ufl.core.expr import Expr

# The step of a run in time, in relaxation times.
DT = 0.01


def unit_mesh(dim: int, M: int) -> Mesh:
    """The unit square or cube, with M divisions a side."""
    return (create_unit_square if dim == 2 else create_unit_cube)(MPI.COMM_SELF, *[M] * dim)


def profile(mesh: Mesh, lam: float) -> Expr:
    """S, the elastic stress of a curl plus a swelling of the size 1 / λ."""
    x, modulus = ufl.SpatialCoordinate(mesh), fem.Constant(mesh, lam)
    bump, dim = math.prod(ufl.sin(ufl.pi * c) for c in x), len(x)
    whirl = ufl.as_vector([(bump**2).dx(1), -(bump**2).dx(0), 0][:dim])
    swelling = ufl.as_vector([bump] * dim)
    return 2 * ufl.sym(ufl.grad(whirl + swelling / modulus)) + ufl.div(swelling) * ufl.Identity(dim)


def growth(time: float) -> float:
    """The stress of a Maxwell body is this times S, under the force -div S times the same."""
    return time * math.exp(-time)


def stress_error(stress: Expr, mesh: Mesh, k: int, lam: float, steps: int) -> float:
    """The relative L2 error of the elastic stress or, after some steps, of the Maxwell body's."""
    exact = fem.Constant(mesh, growth(steps * DT) if steps else 1.0) * profile(mesh, lam)
    squares = (ufl.inner(s, s) * ufl.dx(degree=2 * k + 4) for s in (stress - exact, exact))
    error, size = (fem.assemble_scalar(fem.form(square)) for square in squares)
    return math.sqrt(error / size)
