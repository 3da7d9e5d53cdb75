"""The matched stabiliser, with materials that vary in space and loads of every kind."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import hooke, relative_error, rollers, side, strain_of, unit_box, unstructured
from dolfinx import fem
from dolfinx.mesh import create_rectangle, exterior_facet_indices, locate_entities_boundary

import wg_dolfinx as wg


def held_field(mesh, U, degree, mu=2.0, bulk=5.0):
    """Errors at t = 1 when u = U is applied at once and held, while half of the shear relaxes."""
    dim = mesh.geometry.dim
    strain = strain_of(U)
    shear, pressure = hooke(strain, mu, -2 * mu / 3), bulk * ufl.tr(strain) * ufl.Identity(dim)

    def stress(t):
        return (1 + ufl.exp(-2 * t)) / 2 * shear + pressure

    mesh.topology.create_connectivity(dim - 1, dim)
    held = locate_entities_boundary(mesh, dim - 1, side(0, 0))
    rest = np.setdiff1d(exterior_facet_indices(mesh.topology), held)
    conditions = [
        wg.Displacement(side(0, 0), U),
        wg.Traction(rest, lambda x, t: stress(t) * ufl.FacetNormal(mesh)),
        wg.BodyForce(lambda x, t: -ufl.div(stress(t))),
    ]
    material = wg.Prony(wg.Isotropic(mu=mu, bulk=bulk), [wg.PronyTerm(0.5, shear=0.5)])
    problem = wg.ViscoelasticProblem(mesh, material, conditions, degree=degree)
    problem.advance(1, tolerance=1e-10)
    return (
        relative_error(problem.stress, stress(1), mesh),
        relative_error(strain_of(problem.displacement), strain, mesh),
        relative_error(problem.displacement, U, mesh),
    )


@pytest.mark.parametrize(
    ("dim", "k", "M"),
    [(2, 1, 6), (2, 2, 6), (2, 3, 8), pytest.param(3, 1, 4, marks=pytest.mark.slow)],
)
def test_order(dim, k, M):
    errors = []
    for mesh in (unstructured(dim, M), unstructured(dim, 2 * M)):
        x = ufl.SpatialCoordinate(mesh)
        U = ufl.as_vector([ufl.sin(2 * x[i] + 3 * x[(i + 1) % dim]) for i in range(dim)])
        errors.append(held_field(mesh, U, k))
    assert np.all(np.log2(np.divide(*errors)) > np.array([k + 1, k + 1, k + 2]) - 0.2)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_quadratic_displacement_is_exact(dim):
    mesh = unstructured(dim, 2)
    x = ufl.SpatialCoordinate(mesh)
    U = ufl.as_vector([x[i] * x[(i + 1) % dim] - (i + 1) * x[0] ** 2 for i in range(dim)])
    assert max(held_field(mesh, U, 1)) < 1e-10


def test_traces_are_the_projection_of_the_displacement():
    mesh = unstructured(2, 2)
    U = ufl.as_matrix([[1, 2], [3, 4]]) * ufl.SpatialCoordinate(mesh)
    solid = wg.Elastic(wg.Isotropic(E=1, nu=0.3))
    problem = wg.ViscoelasticProblem(mesh, solid, [wg.Displacement(None, U)])
    expected = problem.space.project_trace(U).x.array
    assert problem.trace_displacement.x.array == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("material", ["viscosity", "shift"])
def test_a_relaxation_time_that_varies_within_cells(material):
    """Fibres along x, with ν = 0, are stretched and held. Each relaxes at its own rate."""
    errors = []
    for M in (4, 8):
        mesh = unstructured(2, M)
        y, elasticity = ufl.SpatialCoordinate(mesh)[1], wg.Isotropic(E=2, nu=0)
        tau = ufl.exp(2 * y - 1)
        fibres = {
            "viscosity": wg.Maxwell(elasticity, relaxes="all", viscosity=tau),
            "shift": wg.Prony(elasticity, [wg.PronyTerm(2, 1, 1)], shift=tau / 2),
        }[material]
        conditions = [*rollers(2), wg.Displacement(side(0, 1), x=0.5)]
        problem = wg.ViscoelasticProblem(mesh, fibres, conditions, degree=2)
        problem.advance(1, tolerance=1e-8)
        errors.append(relative_error(problem.stress[0, 0], ufl.exp(-1 / tau), mesh))
    assert errors[1] < 1e-4
    assert math.log2(errors[0] / errors[1]) > 2.8


@pytest.mark.parametrize(("dim", "plane"), [(3, None), (2, "strain"), (2, "stress")])
def test_an_anisotropic_bar_creeps(dim, plane):
    rng = np.random.default_rng(3)
    factor = rng.normal(size=(6, 6))
    out_of_plane = np.isin(np.arange(6), [3, 4])
    C = (factor @ factor.T + np.eye(6)) * (dim == 3 or out_of_plane[:, None] == out_of_plane)
    kept = {None: range(6), "strain": [0, 1, 5], "stress": [0, 1, 2, 5]}[plane]
    strain = np.zeros(6)
    strain[kept] = np.linalg.solve(C[np.ix_(kept, kept)], np.eye(len(kept))[0])
    voigt = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    tensor = (strain * [1, 1, 1, 0.5, 0.5, 0.5])[voigt][:dim, :dim]
    conditions = [
        wg.Displacement(side(0, 0), lambda x, t: (1 + t / 2) * ufl.as_matrix(tensor.tolist()) * x),
        wg.Traction(side(0, 1), np.eye(dim)[0]),
    ]
    material = wg.Maxwell(wg.Anisotropic(C), relaxes="all", relaxation_time=2)
    problem = wg.ViscoelasticProblem(unit_box(dim, 2), material, conditions, plane=plane)
    problem.advance(3, tolerance=1e-9)
    found = problem.probes({"corner": [1] * dim})()["corner"]
    assert found.stress == pytest.approx((C @ strain)[voigt], abs=1e-9)
    assert found.displacement == pytest.approx(2.5 * tensor.sum(axis=1), abs=1e-9)


@pytest.mark.parallel
def test_reactions_balance_a_weight_and_a_pressure():
    conditions = [
        *rollers(2),
        wg.BodyForce([0, -3], region=lambda x: x[0] < 0.5),
        wg.Pressure(side(0, 1), lambda x, t: t * x[1]),
    ]
    material = wg.Maxwell(wg.Isotropic(E=1, nu=0.3), relaxes="shear", relaxation_time=1)
    problem = wg.ViscoelasticProblem(unit_box(2, 2), material, conditions)
    problem.advance(4, dt=2)
    assert problem.reaction(side(1, 0)) == pytest.approx([0, 1.5], abs=1e-12)
    assert problem.reaction(side(0, 0)) == pytest.approx([2, 0], abs=1e-12)
    assert abs(problem.energy.imbalance) < 1e-12 * problem.energy.work


def test_new_numbers_compile_no_new_form(monkeypatch):
    def solve(M, scale):
        material = wg.Maxwell(
            wg.Isotropic(E=scale, nu=0.1 * scale), relaxes="shear", viscosity=scale
        )
        conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 1), [scale, 0])]
        wg.ViscoelasticProblem(unit_box(2, M), material, conditions).step(scale)

    modules, compile_form = [], fem.form

    def recording(*arguments, **options):
        form = compile_form(*arguments, **options)
        modules.append(form.module.__name__)
        return form

    monkeypatch.setattr(fem, "form", recording)
    solve(2, 1.0)
    first = set(modules)
    solve(3, 2.5)
    assert first
    assert set(modules) == first


def test_a_prestress_in_equilibrium_costs_no_accuracy():
    def sinking(**prestress):
        conditions = [
            *rollers(2),
            wg.Displacement(side(0, 1), x=0),
            wg.Pressure(side(1, 1), lambda x, t: 1e-4 * x[0] ** 2),
            *[wg.BodyForce([0, -1])] * len(prestress),
        ]
        rock = wg.Maxwell(wg.Isotropic(mu=1, lam=1), relaxes="shear", relaxation_time=1)
        problem = wg.ViscoelasticProblem(unit_box(2, 2), rock, conditions, **prestress)
        problem.advance(3, tolerance=1e-5)
        return problem.probes({"top": [1, 1]})()["top"].displacement[1]

    lithostatic = sinking(initial_stress=lambda x: (x[1] - 1) * ufl.Identity(3))
    assert lithostatic == pytest.approx(sinking(), rel=1e-5)


@pytest.mark.parallel
def test_a_slender_beam_keeps_its_digits():
    def cantilever(depth):
        mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, depth]], [100, 2])
        solid = wg.Prony(wg.Isotropic(E=1, nu=0), [wg.PronyTerm(1, 0.5, 0.5)])
        conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 1), [0, depth**2 / 4])]
        return wg.ViscoelasticProblem(mesh, solid, conditions, degree=2, plane="stress")

    problem = cantilever(1e-3)
    probes = problem.probes({"tip": [1, 0]})
    for time in problem.march([0, 5], tolerance=1e-6):
        assert probes()["tip"].displacement[1] == pytest.approx(2 - math.exp(-time / 2), rel=2e-6)
    assert problem.reaction(side(0, 0))[1] == pytest.approx(-1e-9 / 4, rel=1e-6, abs=0)
    with pytest.raises(wg.SolveError):
        cantilever(1e-5).step(1)
