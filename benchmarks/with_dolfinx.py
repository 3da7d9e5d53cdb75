"""The scheme with this package's solver, and with the same forms in plain DOLFINx."""

from __future__ import annotations

import math
from time import perf_counter

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh, create_mesh
from petsc4py import PETSc
from ufl.core.expr import Expr

import wg_dolfinx as wg
from benchmarks.harness import Figures, step_ms
from benchmarks.works import DT, FIRST, SECOND, Work, chosen, measured, moving_force, sine_profile
from wg_dolfinx import ViscoelasticProblem

COMM = MPI.COMM_WORLD


def condensed(work: str, tiny: bool = False) -> Figures:
    """The energy is tracked. A step is timed with the stress read after it, and without."""
    job = chosen(work, tiny)
    arrays = job.mesh()
    start = perf_counter()
    with problem_on(mesh_of(*arrays), job) as problem:

        def step() -> fem.Function:
            problem.step(DT)
            return problem.stress

        figures = measured(
            start, step, lambda: _answer(job, problem.stress, problem.time), job.steps
        )
        return figures | {"unread_ms": step_ms(lambda: problem.step(DT), job.steps)}


def problem_on(mesh: Mesh, work: Work) -> ViscoelasticProblem:
    """The work as a user would state it."""
    options = {"degree": work.k, "stabiliser": 2.0 * work.M, "energy": True}
    if not work.general:
        elasticity = wg.Isotropic(mu=FIRST[0], lam=FIRST[1])
        return wg.MaxwellProblem(mesh, elasticity, body_force=sine_force, **options)
    materials = [
        wg.Maxwell(wg.Isotropic(mu=mu, lam=lam), relaxes="all", relaxation_time=tau, region=region)
        for (mu, lam, tau), region in (
            (FIRST, lambda x: x[0] <= 0.5),
            (SECOND, lambda x: x[0] > 0.5),
        )
    ]
    loads = [wg.Velocity(None, 0), wg.BodyForce(lambda x, t: moving_force(ufl, x, t))]
    return ViscoelasticProblem(mesh, materials, loads, **options)


def plain(work: str, tiny: bool = False) -> Figures:
    """All three fields in one matrix, which MUMPS factors once."""
    job = chosen(work, tiny)
    arrays = job.mesh()
    start = perf_counter()
    mesh = mesh_of(*arrays)
    x, time = ufl.SpatialCoordinate(mesh), fem.Constant(mesh, 0.0)
    constants = fem.functionspace(mesh, ("DG", 0))
    mu, lam, tau = (fem.Function(constants) for _ in range(3))
    second = job.general & (constants.tabulate_dof_coordinates()[:, 0] > 0.5)
    for function, *values in zip((mu, lam, tau), SECOND, FIRST, strict=True):
        function.x.array[:] = np.where(second, *values)
    V = wg.WeakSpace(mesh, job.k + 1, shape=(job.dim,))
    forms = wg.MaxwellForms(V, wg.Isotropic(mu=mu, lam=lam), 2.0 * job.M)
    spaces = V.symmetric_gradient_space, V.cell, V.trace
    W = ufl.MixedFunctionSpace(*spaces)
    (sigma, *v), (rho, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = forms.b(rho, v) - forms.a((1 / DT + 1 / tau) * sigma, rho)
    a += forms.b(sigma, w) + forms.s(v, w)
    blocks = fem.form(ufl.extract_blocks(a), entity_maps=V.entity_maps)
    A = petsc.assemble_matrix(blocks, bcs=[V.dirichletbc(0)])
    A.assemble()
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(A)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorSolverType("mumps")
    ksp.setUp()

    stress = fem.Function(spaces[0])
    memory = fem.assemble_matrix(fem.form(forms.a(*_arguments(spaces[0])))).to_scipy().tocsr()
    force = ufl.as_vector(moving_force(ufl, x, time)) if job.general else -ufl.div(_profile(x))
    load = fem.form(ufl.inner(force, ufl.TestFunction(V.cell)) * V.dx)
    moments = fem.assemble_vector(load).array
    first, count = (S.dofmap.index_map.size_local * S.dofmap.index_map_bs for S in spaces[:2])
    solution, rhs = A.createVecs()

    def step() -> None:
        time.value += DT
        now = float(time.value)
        body = fem.assemble_vector(load).array if job.general else now * math.exp(-now) * moments
        rhs.array[:first] = -(memory @ stress.x.array)[:first] / DT
        rhs.array[first : first + count] = body[:count]
        ksp.solve(rhs, solution)
        stress.x.array[:first] = solution.array_r[:first]

    return measured(
        start, step, lambda: _answer(job, stress, float(time.value)), max(job.steps // 4, 5)
    )


def mesh_of(points: np.ndarray, cells: np.ndarray) -> Mesh:
    """The distributed mesh."""
    dim, mine = points.shape[1], slice(None if COMM.rank == 0 else 0)
    element = basix.ufl.element("P", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    return create_mesh(COMM, cells[mine], element, points[mine])


def sine_force(x: Expr, t: Expr) -> Expr:
    """The load of the paper's sine example."""
    return -t * ufl.exp(-t) * ufl.div(_profile(x))


def _arguments(space: fem.FunctionSpace) -> tuple[Expr, Expr]:
    return ufl.TrialFunction(space), ufl.TestFunction(space)


def _profile(x: Expr) -> Expr:
    gradient = ufl.grad(ufl.as_vector([sine_profile(ufl, x)] * len(x)))
    return gradient + gradient.T + ufl.tr(gradient) * ufl.Identity(len(x))


def _answer(work: Work, stress: fem.Function, time: float) -> float:
    """The L2 error of the stress or, where no solution is known, its norm."""
    mesh = stress.function_space.mesh
    scale = fem.Constant(mesh, 0.0 if work.general else time * math.exp(-time))
    return wg.l2_norm(stress - scale * _profile(ufl.SpatialCoordinate(mesh)), mesh, 2 * work.k + 4)
