"""Continuous elements in stock DOLFINx, for the problem of `manufactured`.

Displacements have degree k + 1. A nearly incompressible solid also gets a continuous pressure of
degree k, which makes the Taylor-Hood pair. MUMPS factors the symmetric matrix once.
"""

from __future__ import annotations

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh, exterior_facet_indices
from petsc4py import PETSc
from scipy import sparse
from ufl.core.expr import Expr

from benchmarks.manufactured import DT, growth, profile

# Above this λ / μ, the pressure is an unknown.
_MIXED = 100
_MINIMUM_FILL, _METIS = 2, 5
_NO_MATCHING_OR_SCALING = {6: 0, 8: 0, 12: 1}
_JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"]}


def solve(mesh: Mesh, k: int, lam: float, steps: int) -> Expr:
    """The stress of the elastic solid or, after some steps, of the Maxwell body."""
    dim, modulus, dx = mesh.geometry.dim, fem.Constant(mesh, lam), ufl.dx
    spaces = [fem.functionspace(mesh, ("P", k + 1, (dim,)))]
    spaces += [fem.functionspace(mesh, ("P", k))] if lam > _MIXED else []
    W = ufl.MixedFunctionSpace(*spaces)
    (u, *p), (w, *q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def hooke(u: Expr, *p: Expr) -> Expr:
        return 2 * ufl.sym(ufl.grad(u)) + (p[0] if p else modulus * ufl.div(u)) * ufl.Identity(dim)

    a = ufl.inner(hooke(u, *p), ufl.grad(w)) * dx
    if p:
        a += (ufl.div(u) - p[0] / modulus) * q[0] * dx
    mesh.topology.create_connectivity(dim - 1, dim)
    walls = fem.locate_dofs_topological(spaces[0], dim - 1, exterior_facet_indices(mesh.topology))
    clamp = fem.dirichletbc(np.zeros(dim), walls, spaces[0])
    K = petsc.assemble_matrix(_form(ufl.extract_blocks(a)), bcs=[clamp])
    K.assemble()
    solver, (change, rhs) = _factored(K, dim, definite=not p), K.createVecs()
    w = ufl.TestFunction(spaces[0])
    force = -ufl.inner(ufl.div(profile(mesh, lam)), w) * dx(degree=2 * k + 2)
    load, fixed = fem.assemble_vector(_form(force)).array, clamp.dof_indices()[0]

    def response(forces: np.ndarray) -> np.ndarray:
        rhs.array[: len(forces)] = forces
        rhs.array[fixed] = 0
        solver.apply(rhs, change)
        return change.array_r

    if not steps:
        fields = [fem.Function(space) for space in spaces]
        response(load)
        petsc.assign(change, fields)
        return hooke(*fields)

    # With the stress as the internal variable, a step is two products and a solve.
    basis = {"lagrange_variant": basix.LagrangeVariant.legendre, "symmetry": True}
    element = basix.ufl.element("DG", mesh.basix_cell(), k, shape=(dim, dim), **basis)
    S = fem.functionspace(mesh, element)
    sigma, tau, stress = ufl.TrialFunction(S), ufl.TestFunction(S), fem.Function(S)
    trials = [ufl.TrialFunction(space) for space in spaces]
    parts = [hooke(trials[0], 0), trials[1] * ufl.Identity(dim)] if p else [hooke(trials[0])]
    moments = sparse.hstack([_matrix(ufl.inner(part, tau) * dx) for part in parts], format="csr")
    masses = _matrix(ufl.inner(sigma, tau) * dx).diagonal()
    forces, s = _matrix(ufl.inner(sigma, ufl.grad(w)) * dx), stress.x.array
    for time in DT * np.arange(1, steps + 1):
        s += moments @ response((1 + DT) * growth(time) * load - forces @ s) / masses
        s /= 1 + DT
    return stress


def _form(form: ufl.Form) -> fem.Form:
    return fem.form(form, jit_options=_JIT)


def _factored(K: PETSc.Mat, dim: int, definite: bool) -> PETSc.PC:
    K.setOption(PETSc.Mat.Option.SPD if definite else PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.PC().create(MPI.COMM_SELF)
    solver.setOperators(K)
    solver.setType("cholesky")
    solver.setFactorSolverType("mumps")
    solver.setFactorSetUpSolverType()
    # The fastest settings found. The matrix is definite or quasi-definite, so it needs no pivoting.
    factor = solver.getFactorMatrix()
    factor.setMumpsIcntl(7, _MINIMUM_FILL if dim == 2 else _METIS)
    factor.setMumpsCntl(1, 0.0)
    for control, value in _NO_MATCHING_OR_SCALING.items():
        factor.setMumpsIcntl(control, value)
    solver.setUp()
    return solver


def _matrix(form: ufl.Form) -> sparse.csr_array:
    assembled = petsc.assemble_matrix(_form(form))
    assembled.assemble()
    found = sparse.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.size)
    assembled.destroy()
    found.data[np.abs(found.data) < 1e-13 * np.abs(found.data).max()] = 0
    found.eliminate_zeros()
    return found
