"""The paper's scheme: identities, exactness and orders."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import hooke, relative_error, strain_of, unit_box, unstructured
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import GhostMode

import wg_dolfinx as wg

UNIT = wg.Isotropic(mu=1, lam=1)


def sine(mesh):
    x = ufl.SpatialCoordinate(mesh)
    return ufl.as_vector([math.prod(ufl.sin(ufl.pi * c) for c in x)] * len(x))


def steady(mesh, U, stress, elasticity, **options):
    """σ = (1 + t) S and v = (2 + t) U, which backward Euler follows with no error in time."""
    problem = wg.MaxwellProblem(
        mesh,
        elasticity,
        body_force=lambda x, t: -(1 + t) * ufl.div(stress),
        initial_stress=stress,
        **options,
    )
    problem.advance(1, dt=0.25)
    return relative_error(problem.stress, 2 * stress, mesh), relative_error(
        problem.velocity, 3 * U, mesh
    )


def rough_problem(mesh, **options):
    """Data with no structure, and a load that is no product g(t) F(x) but has exact rules."""
    dim = mesh.geometry.dim
    return wg.MaxwellProblem(
        mesh,
        wg.Isotropic(mu=lambda x: 1 + x[0], lam=2),
        body_force=lambda x, t: [(x[i] + 3 * t * x[0]) ** 3 for i in range(dim)],
        initial_stress=lambda x: ufl.outer(x, x),
        **options,
    )


def integral(form, space):
    return space.mesh.comm.allreduce(
        fem.assemble_scalar(fem.form(form, entity_maps=space.entity_maps))
    )


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_condensed_equals_monolithic(dim):
    problem, dt = rough_problem(unstructured(dim, 2)), 0.1
    V = problem.space
    forms = wg.MaxwellForms(V, wg.Isotropic(mu=lambda x: 1 + x[0], lam=2))
    W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
    (sigma, *v), (tau, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    x = ufl.SpatialCoordinate(V.mesh)
    f = ufl.as_vector([(x[i] + 3 * dt * x[0]) ** 3 for i in range(dim)])
    a = (1 + 1 / dt) * forms.a(sigma, tau) - forms.b(tau, v) + forms.b(sigma, w) + forms.s(v, w)
    L = [
        forms.a(problem.stress / dt, tau),
        ufl.inner(f, w[0]) * V.dx(degree=5),
        ufl.ZeroBaseForm((w[1],)),
    ]
    stock = LinearProblem(
        ufl.extract_blocks(a),
        L,
        bcs=[V.dirichletbc(0)],
        entity_maps=V.entity_maps,
        petsc_options_prefix="stock_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()
    problem.step(dt)
    assert relative_error(problem.stress, stock[0], V.mesh) < 1e-10
    assert problem.velocity.x.array == pytest.approx(stock[1].x.array, abs=1e-10)
    assert problem.trace_velocity.x.array == pytest.approx(stock[2].x.array, abs=1e-10)


def test_discrete_energy_identity_and_traction_balance():
    problem, dt = rough_problem(unstructured(2, 3), degree=2, energy=True), 0.2
    V = problem.space
    forms = wg.MaxwellForms(V, wg.Isotropic(mu=lambda x: 1 + x[0], lam=2))
    x, time = ufl.SpatialCoordinate(V.mesh), fem.Constant(V.mesh, 0.0)
    f = ufl.as_vector([(x[i] + 3 * time * x[0]) ** 3 for i in range(2)])
    start, lost, work = integral(forms.a(problem.stress, problem.stress), V), 0, 0
    for _ in range(3):
        old = problem.stress
        problem.step(dt)
        time.value = problem.time
        sigma, v = problem.stress, (problem.velocity, problem.trace_velocity)
        damping = integral(forms.a(sigma - old, sigma - old), V)
        lost += damping + 2 * dt * integral(forms.a(sigma, sigma) + forms.s(v, v), V)
        work += 2 * dt * integral(ufl.inner(f, v[0]) * V.dx(degree=6), V)
    end = integral(forms.a(sigma, sigma), V)
    assert end + lost == pytest.approx(start + work, rel=1e-12)
    energy = problem.energy
    assert [
        energy.initial,
        energy.stored,
        energy.dissipated + energy.numerical,
        energy.work,
    ] == pytest.approx(np.array([start, end, lost, work]) / 2, rel=1e-11)

    traction = sigma * ufl.FacetNormal(V.mesh) - (V.Qb(v[0]) - v[1]) / V.facet_diameter
    jumps = fem.form(
        ufl.inner(traction, ufl.TestFunction(V.trace)) * V.dK, entity_maps=V.entity_maps
    )
    sums = fem.assemble_vector(jumps).array
    on_boundary = V.dirichletbc(0).dof_indices()[0]
    assert np.abs(np.delete(sums, on_boundary)).max() < 1e-12 * np.abs(sums[on_boundary]).max()


def test_polynomial_solution_is_exact():
    mesh = unstructured(2, 2)
    x = ufl.SpatialCoordinate(mesh)
    U = x[0] * (1 - x[0]) * x[1] * (1 - x[1]) * ufl.as_vector([1, -2])
    assert max(steady(mesh, U, hooke(strain_of(U), 1, 1), UNIT, degree=3)) < 1e-11


def varying_voigt(x):
    return [[3 + x[0], 1, 0.5 * x[1]], [1, 4, 0.3], [0.5 * x[1], 0.3, 1 + x[0] * x[1]]]


@pytest.mark.parametrize("k", [1, 2, 3])
def test_order_with_an_anisotropic_varying_tensor(k):
    errors = []
    for M in (6, 12):
        mesh = unstructured(2, M)
        U = sine(mesh)
        e = strain_of(U)
        C = ufl.as_matrix(varying_voigt(ufl.SpatialCoordinate(mesh)))
        s = C * ufl.as_vector([e[0, 0], e[1, 1], 2 * e[0, 1]])
        stress = ufl.as_matrix([[s[0], s[2]], [s[2], s[1]]])
        errors.append(steady(mesh, U, stress, wg.Anisotropic(varying_voigt), degree=k))
    stress_order, velocity_order = np.log2(np.divide(*errors))
    assert stress_order > k + 0.85
    assert velocity_order > k + 1.7


def test_stress_is_first_order_in_time():
    """A self-equilibrated initial stress decays as exp(-t); backward Euler gives (1 + dt)^-n."""
    mesh, errors = unit_box(2, 2), []
    start = ufl.as_matrix([[1, 0.5], [0.5, 2]])
    for dt in (0.1, 0.05):
        problem = wg.MaxwellProblem(mesh, UNIT, initial_stress=start)
        problem.advance(1, dt=dt)
        errors.append(
            relative_error(problem.stress, fem.Constant(mesh, math.exp(-1)) * start, mesh)
        )
        assert errors[-1] == pytest.approx(math.e * (1 + dt) ** (-1 / dt) - 1, rel=1e-9)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("stabiliser", "lam"), [("diameter", 1e8), ("matched", 1e8), ("matched", 499999)]
)
def test_no_locking(stabiliser, lam):
    mesh = unstructured(2, 8)
    U = ufl.perp(ufl.grad(sine(mesh)[0] ** 2))
    errors = [
        steady(mesh, U, 2 * strain_of(U), wg.Isotropic(mu=1, lam=value), stabiliser=stabiliser)
        for value in (1, lam)
    ]
    assert np.all(np.divide(errors[1], errors[0]) < 1.3)
    assert max(errors[1]) < 0.1


@pytest.mark.parallel
@pytest.mark.parametrize("ghost_mode", [GhostMode.none, GhostMode.shared_facet])
@pytest.mark.parametrize("M", [1, 4])
def test_any_number_of_ranks_agrees_with_one(M, ghost_mode):
    world = MPI.COMM_WORLD
    pair = world.Split(world.rank // 2)

    def values(comm):
        with rough_problem(unstructured(2, M, comm, ghost_mode=ghost_mode)) as problem:
            problem.advance(0.2, dt=0.1)
            found = problem.probes({"p": [0.31, 0.43]})()["p"]
            return [
                *found.stress.ravel(),
                *found.velocity,
                *found.displacement,
                *problem.reaction(None),
            ]

    together = values(world)
    assert together == pytest.approx(values(MPI.COMM_SELF), abs=1e-11)
    assert together == pytest.approx(values(pair), abs=1e-11)
    pair.Free()


def test_a_weight_of_the_users_own():
    mesh = unit_box(2, 4)
    results = []
    for stabiliser in ("published", 8.0, lambda x: 8 + 0 * x[0] + ufl.sin(0.0 * x[1]), 80.0):
        problem = rough_problem(mesh, stabiliser=stabiliser)
        problem.step(0.1)
        results.append(problem.velocity.x.array)
    assert results[1] == pytest.approx(results[0], abs=1e-12)
    assert results[2] == pytest.approx(results[0], abs=1e-12)
    assert results[3] != pytest.approx(results[0], abs=1e-4)
