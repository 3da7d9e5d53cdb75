"""The paper's scheme: identities, exactness and orders.

Its model is a clamped Maxwell body: σ + ∂σ/∂t = C ε(v) and -div σ = f, with the velocity v.
"""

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
GRADED = wg.Isotropic(mu=lambda x: 1 + x[0], lam=2)
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def sine(mesh):
    """A smooth vector field that is zero on the boundary of the unit box."""
    x = ufl.SpatialCoordinate(mesh)
    bump = math.prod(ufl.sin(ufl.pi * coordinate) for coordinate in x)
    return ufl.as_vector([bump] * len(x))


def errors_in_space(mesh, U, S, elasticity, **options):
    """The errors in stress and velocity at t = 1, given a field U and its stress S = C ε(U).

    The solution is σ = (1 + t) S and v = (2 + t) U, which backward Euler follows exactly.
    """
    problem = wg.MaxwellProblem(
        mesh, elasticity, body_force=lambda x, t: -(1 + t) * ufl.div(S), initial_stress=S, **options
    )
    problem.advance(1, dt=0.25)
    stress_error = relative_error(problem.stress, 2 * S, mesh)
    velocity_error = relative_error(problem.velocity, 3 * U, mesh)
    return np.array([stress_error, velocity_error])


def rough_force(x, t):
    """A load that is no product g(t) F(x). It is cubic, so quadrature is exact."""
    return ufl.as_vector([(coordinate + 3 * t * x[0]) ** 3 for coordinate in x])


def rough_problem(mesh, **options):
    """A problem whose data have no symmetry that could hide a mistake."""
    return wg.MaxwellProblem(
        mesh, GRADED, body_force=rough_force, initial_stress=lambda x: ufl.outer(x, x), **options
    )


def integral(form, space):
    on_this_rank = fem.assemble_scalar(fem.form(form, entity_maps=space.entity_maps))
    return space.mesh.comm.allreduce(on_this_rank)


def monolithic_step(V, old_stress, dt):
    """The stress, the cells' velocity and the traces' after a first step, by DOLFINx's solver."""
    forms = wg.MaxwellForms(V, GRADED)
    W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
    sigma, v0, vb = ufl.TrialFunctions(W)
    tau, w0, wb = ufl.TestFunctions(W)
    v = (v0, vb)
    w = (w0, wb)

    material_law = (1 + 1 / dt) * forms.a(sigma, tau) - forms.b(tau, v)
    equilibrium = forms.b(sigma, w) + forms.s(v, w)
    f = rough_force(ufl.SpatialCoordinate(V.mesh), dt)
    right_sides = [
        forms.a(old_stress / dt, tau),
        ufl.inner(f, w0) * V.dx(degree=5),
        ufl.ZeroBaseForm((wb,)),
    ]
    problem = LinearProblem(
        ufl.extract_blocks(material_law + equilibrium),
        right_sides,
        bcs=[V.dirichletbc(0)],
        entity_maps=V.entity_maps,
        petsc_options_prefix="stock_",
        petsc_options=MUMPS,
    )
    return problem.solve()


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.mostly_thorough
def test_condensed_equals_monolithic(dim):
    dt = 0.1
    problem = rough_problem(unstructured(dim, 2))
    stress, velocity, trace_velocity = monolithic_step(problem.space, problem.stress, dt)
    problem.step(dt)

    assert relative_error(problem.stress, stress, problem.space.mesh) < 1e-10
    assert problem.velocity.x.array == pytest.approx(velocity.x.array, abs=1e-10)
    assert problem.trace_velocity.x.array == pytest.approx(trace_velocity.x.array, abs=1e-10)


def test_discrete_energy_identity():
    dt = 0.2
    problem = rough_problem(unstructured(2, 3), degree=2, energy=True)
    V = problem.space
    forms = wg.MaxwellForms(V, GRADED)
    time = fem.Constant(V.mesh, 0.0)
    f = rough_force(ufl.SpatialCoordinate(V.mesh), time)

    def energy_of(stress):
        return integral(forms.a(stress, stress), V) / 2

    initial = energy_of(problem.stress)
    lost = 0
    work = 0
    for _ in range(3):
        old_stress = problem.stress
        problem.step(dt)
        time.value = problem.time
        sigma = problem.stress
        v = (problem.velocity, problem.trace_velocity)

        lost += energy_of(sigma - old_stress)  # Backward Euler's own damping.
        lost += dt * integral(forms.a(sigma, sigma) + forms.s(v, v), V)
        work += dt * integral(ufl.inner(f, problem.velocity) * V.dx(degree=6), V)
    stored = energy_of(problem.stress)
    assert stored + lost == pytest.approx(initial + work, rel=1e-12)

    reported = problem.energy
    assert reported.initial == pytest.approx(initial, rel=1e-11)
    assert reported.stored == pytest.approx(stored, rel=1e-11)
    assert reported.dissipated + reported.numerical == pytest.approx(lost, rel=1e-11)
    assert reported.work == pytest.approx(work, rel=1e-11)


def test_the_tractions_balance_on_inner_facets():
    problem = rough_problem(unstructured(2, 3), degree=2, energy=True)
    for _ in range(3):
        problem.step(0.2)

    V = problem.space
    jump = V.Qb(problem.velocity) - problem.trace_velocity
    traction = problem.stress * ufl.FacetNormal(V.mesh) - jump / V.facet_diameter
    from_both_sides = ufl.inner(traction, ufl.TestFunction(V.trace)) * V.dK
    forces = fem.assemble_vector(fem.form(from_both_sides, entity_maps=V.entity_maps)).array

    boundary_dofs = V.dirichletbc(0).dof_indices()[0]
    inner_forces = np.delete(forces, boundary_dofs)
    assert np.abs(inner_forces).max() < 1e-12 * np.abs(forces[boundary_dofs]).max()


def test_polynomial_solution_is_exact():
    mesh = unstructured(2, 2)
    x = ufl.SpatialCoordinate(mesh)
    U = x[0] * (1 - x[0]) * x[1] * (1 - x[1]) * ufl.as_vector([1, -2])
    stress = hooke(strain_of(U), mu=1, lam=1)
    assert errors_in_space(mesh, U, stress, UNIT, degree=3).max() < 1e-11


def varying_voigt(x):
    return [[3 + x[0], 1, 0.5 * x[1]], [1, 4, 0.3], [0.5 * x[1], 0.3, 1 + x[0] * x[1]]]


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.mostly_thorough
def test_order_with_an_anisotropic_varying_tensor(k):
    def errors(divisions):
        mesh = unstructured(2, divisions)
        U = sine(mesh)
        strain = strain_of(U)
        C = ufl.as_matrix(varying_voigt(ufl.SpatialCoordinate(mesh)))
        xx, yy, xy = C * ufl.as_vector([strain[0, 0], strain[1, 1], 2 * strain[0, 1]])
        stress = ufl.as_matrix([[xx, xy], [xy, yy]])
        return errors_in_space(mesh, U, stress, wg.Anisotropic(varying_voigt), degree=k)

    stress_order, velocity_order = np.log2(errors(6) / errors(12))
    assert stress_order > k + 0.85
    assert velocity_order > k + 1.7


def test_stress_is_first_order_in_time():
    """A self-equilibrated initial stress decays as exp(-t); backward Euler gives (1 + dt)^-n."""
    mesh = unit_box(2, 2)
    initial = ufl.as_matrix([[1, 0.5], [0.5, 2]])
    exact = fem.Constant(mesh, math.exp(-1)) * initial

    errors = []
    for dt in (0.1, 0.05):
        problem = wg.MaxwellProblem(mesh, UNIT, initial_stress=initial)
        problem.advance(1, dt=dt)
        error = relative_error(problem.stress, exact, mesh)
        assert error == pytest.approx(math.e * (1 + dt) ** (-1 / dt) - 1, rel=1e-9)
        errors.append(error)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("stabiliser", "lam"), [("diameter", 1e8), ("matched", 1e8), ("matched", 499999)]
)
@pytest.mark.mostly_thorough
def test_no_locking(stabiliser, lam):
    # This U keeps the volume, so its stress is the same for every λ.
    mesh = unstructured(2, 8)
    U = ufl.perp(ufl.grad(sine(mesh)[0] ** 2))
    stress = 2 * strain_of(U)

    compressible = errors_in_space(mesh, U, stress, UNIT, stabiliser=stabiliser)
    stiff = errors_in_space(mesh, U, stress, wg.Isotropic(mu=1, lam=lam), stabiliser=stabiliser)
    assert np.all(stiff / compressible < 1.3)
    assert stiff.max() < 0.1


@pytest.mark.parallel
@pytest.mark.parametrize("ghost_mode", [GhostMode.none, GhostMode.shared_facet])
@pytest.mark.parametrize("divisions", [1, 4])
def test_any_number_of_ranks_agrees_with_one(divisions, ghost_mode):
    world = MPI.COMM_WORLD
    two_ranks = world.Split(world.rank // 2)

    def results(comm):
        with rough_problem(unstructured(2, divisions, comm, ghost_mode=ghost_mode)) as problem:
            problem.advance(0.2, dt=0.1)
            point = problem.probes({"p": [0.31, 0.43]})()["p"]
            reaction = problem.reaction(None)
        return np.concatenate([point.stress.ravel(), point.velocity, point.displacement, reaction])

    on_all_ranks = results(world)
    assert on_all_ranks == pytest.approx(results(MPI.COMM_SELF), abs=1e-11)
    assert on_all_ranks == pytest.approx(results(two_ranks), abs=1e-11)
    two_ranks.Free()


def test_a_weight_of_the_users_own():
    mesh = unit_box(2, 4)

    def velocity(stabiliser):
        problem = rough_problem(mesh, stabiliser=stabiliser)
        problem.step(0.1)
        return problem.velocity.x.array

    published = velocity("published")  # Its weight is twice the number of divisions.
    assert velocity(8.0) == pytest.approx(published, abs=1e-12)
    as_function = velocity(lambda x: 8 + 0 * x[0] + ufl.sin(0.0 * x[1]))
    assert as_function == pytest.approx(published, abs=1e-12)
    assert velocity(80.0) != pytest.approx(published, abs=1e-4)
