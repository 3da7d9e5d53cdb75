"""The default scheme, whose stabiliser relaxes with the material: orders, exactness and balance."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import hooke, relative_error, rollers, side, strain_of, unit_box, unstructured
from dolfinx import fem
from dolfinx.mesh import create_rectangle, exterior_facet_indices, locate_entities_boundary

import wg_dolfinx as wg

MU = 2.0
BULK = 5.0


def errors_of_held_field(mesh, U, degree):
    """The errors in stress, strain and displacement at t = 1, when u = U is applied and held.

    Half of the shear stress relaxes. The loads are those that keep U in equilibrium meanwhile.
    """
    dim = mesh.geometry.dim
    strain = strain_of(U)
    shear_stress = hooke(strain, MU, lam=-2 * MU / 3)
    bulk_stress = BULK * ufl.tr(strain) * ufl.Identity(dim)

    def stress(t):
        return (1 + ufl.exp(-2 * t)) / 2 * shear_stress + bulk_stress

    mesh.topology.create_connectivity(dim - 1, dim)
    held_facets = locate_entities_boundary(mesh, dim - 1, side(0, 0))
    loaded_facets = np.setdiff1d(exterior_facet_indices(mesh.topology), held_facets)
    conditions = [
        wg.Displacement(side(0, 0), U),
        wg.Traction(loaded_facets, lambda x, t: stress(t) * ufl.FacetNormal(mesh)),
        wg.BodyForce(lambda x, t: -ufl.div(stress(t))),
    ]
    material = wg.Prony(wg.Isotropic(mu=MU, bulk=BULK), [wg.PronyTerm(time=0.5, shear=0.5)])
    problem = wg.ViscoelasticProblem(mesh, material, conditions, degree=degree)
    problem.advance(1, tolerance=1e-10)

    stress_error = relative_error(problem.stress, stress(1), mesh)
    strain_error = relative_error(strain_of(problem.displacement), strain, mesh)
    displacement_error = relative_error(problem.displacement, U, mesh)
    return np.array([stress_error, strain_error, displacement_error])


@pytest.mark.parametrize(
    ("dim", "k", "divisions"),
    [(2, 1, 6), (2, 2, 6), (2, 3, 8), pytest.param(3, 1, 4, marks=pytest.mark.slow)],
)
@pytest.mark.mostly_thorough
def test_order(dim, k, divisions):
    def errors(mesh):
        x = ufl.SpatialCoordinate(mesh)
        U = ufl.as_vector([ufl.sin(2 * x[i] + 3 * x[(i + 1) % dim]) for i in range(dim)])
        return errors_of_held_field(mesh, U, k)

    coarse = errors(unstructured(dim, divisions))
    fine = errors(unstructured(dim, 2 * divisions))
    expected_orders = np.array([k + 1, k + 1, k + 2])
    assert np.all(np.log2(coarse / fine) > expected_orders - 0.2)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.mostly_thorough
def test_a_quadratic_displacement_is_exact(dim):
    mesh = unstructured(dim, 2)
    x = ufl.SpatialCoordinate(mesh)
    U = ufl.as_vector([x[i] * x[(i + 1) % dim] - (i + 1) * x[0] ** 2 for i in range(dim)])
    assert errors_of_held_field(mesh, U, degree=1).max() < 1e-10


def test_traces_are_the_projection_of_the_displacement():
    mesh = unstructured(2, 2)
    U = ufl.as_matrix([[1, 2], [3, 4]]) * ufl.SpatialCoordinate(mesh)
    solid = wg.Elastic(wg.Isotropic(E=1, nu=0.3))
    problem = wg.ViscoelasticProblem(mesh, solid, [wg.Displacement(None, U)])

    expected = problem.space.project_trace(U).x.array
    assert problem.trace_displacement.x.array == pytest.approx(expected, abs=1e-12)


@pytest.mark.parallel
def test_reactions_balance_a_weight_and_a_pressure():
    conditions = [
        *rollers(2),
        wg.BodyForce([0, -3], region=lambda x: x[0] < 0.5),  # 1.5 in all.
        wg.Pressure(side(0, 1), lambda x, t: t * x[1]),  # t / 2 in all.
    ]
    material = wg.Maxwell(wg.Isotropic(E=1, nu=0.3), relaxes="shear", relaxation_time=1)
    problem = wg.ViscoelasticProblem(unit_box(2, 2), material, conditions)
    problem.advance(4, dt=2)

    assert problem.reaction(side(1, 0)) == pytest.approx([0, 1.5], abs=1e-12)
    assert problem.reaction(side(0, 0)) == pytest.approx([2, 0], abs=1e-12)
    assert abs(problem.energy.imbalance) < 1e-12 * problem.energy.work


def test_new_numbers_compile_no_new_form(monkeypatch):
    def solve(divisions, scale):
        elasticity = wg.Isotropic(E=scale, nu=0.1 * scale)
        material = wg.Maxwell(elasticity, relaxes="shear", viscosity=scale)
        conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 1), [scale, 0])]
        wg.ViscoelasticProblem(unit_box(2, divisions), material, conditions).step(scale)

    modules = set()  # FFCx names a form's module by a hash of the form.
    compile_form = fem.form

    def compile_and_record(*arguments, **options):
        form = compile_form(*arguments, **options)
        modules.add(form.module.__name__)
        return form

    monkeypatch.setattr(fem, "form", compile_and_record)
    solve(divisions=2, scale=1.0)
    of_first_run = modules.copy()
    solve(divisions=3, scale=2.5)

    assert of_first_run
    assert modules == of_first_run


def test_a_prestress_in_equilibrium_costs_no_accuracy():
    """A small load sinks the surface as far, whether or not the rock bears its own weight."""

    def sinking(weight, **options):
        conditions = [
            *rollers(2),
            wg.Displacement(side(0, 1), x=0),
            wg.Pressure(side(1, 1), lambda x, t: 1e-4 * x[0] ** 2),
            *weight,
        ]
        rock = wg.Maxwell(wg.Isotropic(mu=1, lam=1), relaxes="shear", relaxation_time=1)
        problem = wg.ViscoelasticProblem(unit_box(2, 2), rock, conditions, **options)
        problem.advance(3, tolerance=1e-5)
        return problem.probes({"top": [1, 1]})()["top"].displacement[1]

    def lithostatic(x):
        return (x[1] - 1) * ufl.Identity(3)

    prestressed = sinking(weight=[wg.BodyForce([0, -1])], initial_stress=lithostatic)
    assert prestressed == pytest.approx(sinking(weight=[]), rel=1e-5)


@pytest.mark.parallel
def test_a_slender_beam_keeps_its_digits():
    def cantilever(depth):
        """Its load is depth³ / 4, which bends the tip by 1 at first, and by 2 in the end."""
        mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, depth]], [100, 2])
        solid = wg.Prony(wg.Isotropic(E=1, nu=0), [wg.PronyTerm(time=1, shear=0.5, bulk=0.5)])
        conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 1), [0, depth**2 / 4])]
        return wg.ViscoelasticProblem(mesh, solid, conditions, degree=2, plane="stress")

    problem = cantilever(depth=1e-3)
    probes = problem.probes({"tip": [1, 0]})
    for time in problem.march([0, 5], tolerance=1e-6):
        assert probes()["tip"].displacement[1] == pytest.approx(2 - math.exp(-time / 2), rel=2e-6)
    assert problem.reaction(side(0, 0))[1] == pytest.approx(-1e-9 / 4, rel=1e-6, abs=0)

    # A beam too thin for double precision gives an error, and not a wrong result.
    with pytest.raises(wg.SolveError):
        cantilever(depth=1e-5).step(1)
