"""Power-law creep of tubes, bars and beams, against closed forms and against Maxwell's law."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, relative_error, rollers, side, unit_box, unstructured

import wg_dolfinx as wg

MU = 1e4
SOLID = wg.Isotropic(mu=MU, bulk=2 * MU)

# The tube creeps at RATE under the von Mises stress STRESS.
RATE = 1e-6
STRESS = 10
INNER_PRESSURE = 8

# This is a dashpot with the shear viscosity MU.
LINEAR_CREEP = wg.PowerLaw(rate=1, stress=3 * MU, exponent=1)


def tube_wall(divisions):
    """The section of a tube with the radii 1 and 2."""
    return mapped(unstructured(2, divisions), lambda x: [1 + x[0], x[1]])


def tube(mesh, exponent, elasticity=SOLID, **options):
    """The tube under its inner pressure, with ends that cannot move along the axis."""
    conditions = [
        wg.Displacement(lambda x: side(1, 0)(x) | side(1, 1)(x), y=0),
        wg.Pressure(side(0, 1), INNER_PRESSURE),
    ]
    material = wg.Elastic(elasticity, power_law=wg.PowerLaw(RATE, STRESS, exponent))
    return wg.ViscoelasticProblem(mesh, material, conditions, plane="axisymmetric", **options)


def steady_tube(mesh, exponent):
    """The exact stress and velocity of the tube, once its creep is steady."""
    r = ufl.SpatialCoordinate(mesh)[0]
    power = 2 / exponent
    scale = INNER_PRESSURE / (2**power - 1)
    radial = scale * (1 - (2 / r) ** power)
    hoop_less_radial = scale * power * (2 / r) ** power

    # The axial stress lies half way between the radial and the hoop stress.
    stress = radial * ufl.Identity(3) + hoop_less_radial * ufl.diag(ufl.as_vector([0, 0.5, 1]))
    von_mises = np.sqrt(3) / 2 * hoop_less_radial
    hoop_rate = np.sqrt(3) / 2 * RATE * (von_mises / STRESS) ** exponent
    return stress, ufl.as_vector([hoop_rate * r, 0])


@pytest.mark.parametrize(
    ("exponent", "elasticity", "solver"),
    [(3, SOLID, "iterative"), (8, wg.Isotropic(E=3 * MU, nu=0.5), "direct")],
)
@pytest.mark.thorough
def test_steady_creep_of_a_tube_keeps_the_order_and_does_not_lock(exponent, elasticity, solver):
    def errors(divisions):
        """Those of the stress and of the velocity."""
        mesh = tube_wall(divisions)
        problem = tube(mesh, exponent, elasticity, solver=solver)
        problem.advance(2e9, dt=1e9)

        stress, velocity = steady_tube(mesh, exponent)
        stress_error = relative_error(problem.full_stress, stress, mesh)
        velocity_error = relative_error(problem.velocity, velocity, mesh)
        return np.array([stress_error, velocity_error])

    coarse = errors(6)
    fine = errors(12)
    assert np.all(np.log2(coarse / fine) > [1.8, 2.6]), (coarse, fine)
    assert np.all(fine < [6e-4, 3e-5]), fine


@pytest.mark.parallel
def test_a_tube_takes_few_factorisations_and_resumes():
    mesh = tube_wall(2)
    whole = tube(mesh, exponent=3)
    resumed = tube(mesh, exponent=3)
    whole.advance(30, tolerance=1e-4)
    resumed.restore(whole.state())

    for problem in (whole, resumed):
        problem.advance(3e4, tolerance=1e-4)
        assert abs(problem.energy.imbalance) < 1e-4 * problem.energy.work
    assert relative_error(resumed.displacement, whole.displacement, mesh) < 1e-4
    assert whole.factorisations < 50


@pytest.mark.parametrize(
    ("make_mesh", "dim", "plane"),
    [
        (lambda: unit_box(2, 1), 2, "stress"),
        (lambda: wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 5), 2, "stress"),
        (lambda: unit_box(3, 1), 3, None),
    ],
    ids=["plane stress", "polygons", "tetrahedra"],
)
def test_a_bar_creeps_in_series_with_its_arms(make_mesh, dim, plane):
    pull = 1.5
    end = 3
    material = wg.Prony(
        wg.Isotropic(E=100, nu=0.3),
        [wg.PronyTerm(time=1, shear=0.5, bulk=0.5)],
        power_law=wg.PowerLaw(rate=1e-3, stress=1, exponent=4),
    )
    conditions = [*rollers(dim), wg.Pressure(side(0, 1), -pull)]
    problem = wg.ViscoelasticProblem(make_mesh(), material, conditions, plane=plane)
    problem.advance(end, tolerance=1e-3)

    # The arms keep Poisson's ratio, and the creep keeps the volume.
    of_arms = pull * (2 - np.exp(-end / 2)) / 100
    of_creep = 1e-3 * pull**4 * end
    corner = problem.probes({"corner": [1] * dim})()["corner"]
    exact = [of_arms + of_creep, -0.3 * of_arms - of_creep / 2]
    assert corner.displacement[:2] == pytest.approx(exact, rel=1e-3)
    assert problem.reaction(side(0, 0))[0] == pytest.approx(-pull)


@pytest.mark.parametrize("exponent", [1, 8])
def test_the_energies_of_a_ramp(exponent):
    """A bar's stress rises from 0 to 1 in the time 1."""
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(rate=1e-4, stress=2, exponent=exponent))
    conditions = [*rollers(2), wg.Pressure(side(0, 1), lambda x, t: -t)]
    problem = wg.ViscoelasticProblem(unit_box(2, 1), material, conditions, plane="stress")
    problem.advance(1, tolerance=1e-4)

    axial_compliance = 1 / (3 * MU) + 1 / (18 * MU)
    stored = axial_compliance / 2
    dissipated = 1e-4 / 2**exponent / (exponent + 2)

    # The tolerance is on the strain, and stress times strain is twice the stored energy.
    allowed = 1e-4 * 2 * stored
    assert problem.energy.dissipated == pytest.approx(dissipated, abs=allowed)
    assert problem.energy.work == pytest.approx(stored + dissipated, abs=allowed)


def test_a_rigid_motion_is_not_followed_to_its_round_off():
    mesh = unit_box(2, 2)
    material = wg.Elastic(SOLID, power_law=wg.PowerLaw(RATE, STRESS, exponent=5))
    carried = wg.Displacement(side(0, 0), lambda x, t: [t * t, t])
    problem = wg.ViscoelasticProblem(mesh, material, [carried])
    problem.advance(10, tolerance=1e-6)

    assert relative_error(problem.displacement, ufl.as_vector([100, 10]), mesh) < 1e-12
    assert problem.steps < 30


@pytest.mark.slow
def test_a_slender_beam_keeps_its_digits():
    mesh = mapped(unit_box(2, 4), lambda x: [300 * x[0], x[1]])
    conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 300), [0, 1e-3])]

    def displacement(material):
        problem = wg.ViscoelasticProblem(mesh, material, conditions)
        problem.advance(200, dt=100)
        return problem.displacement

    by_maxwell = displacement(wg.Maxwell(SOLID, relaxes="shear", viscosity=MU))
    by_power_law = displacement(wg.Elastic(SOLID, power_law=LINEAR_CREEP))
    assert relative_error(by_maxwell, by_power_law, mesh) < 1e-7


def test_an_anisotropic_bar_creeps_at_constant_volume():
    C = np.diag([140.0, 12, 11, 3, 4, 5])
    C[:3, :3] += [[0, 5, 4], [5, 0, 6], [4, 6, 0]]
    law = wg.PowerLaw(rate=0.1, stress=2, exponent=3)
    material = wg.Elastic(wg.Anisotropic(C), power_law=law)
    unit_pull = wg.Pressure(side(0, 1), -1)
    problem = wg.ViscoelasticProblem(
        unit_box(2, 1), material, [*rollers(2), unit_pull], plane="stress"
    )
    dt = 2
    problem.step(dt)

    elastic = np.linalg.inv(C)[:2, 0]
    axial_creep = dt * law.rate / law.stress**law.exponent
    exact = elastic + axial_creep * np.array([1, -0.5])
    assert problem.probes({"p": [1, 1]})()["p"].displacement == pytest.approx(exact, rel=1e-8)


@pytest.mark.parallel
def test_an_exponent_of_1_is_maxwell_under_a_fault_buoyancy_and_a_moving_wall():
    mesh = unit_box(2, 4)
    crust = wg.Elastic(SOLID, region=lambda x: x[1] > 0.49, density=2)
    conditions = [
        wg.Displacement(side(1, 0), y=0),
        wg.Displacement(side(0, 0), x=0),
        wg.Velocity(side(0, 1), x=1e-4),
        wg.Buoyancy([0, -300]),
        wg.Fault(lambda x: side(0, 0.5)(x) & (x[1] > 0.49), [0, 0.01], side=[1, 0]),
    ]

    def run(mantle, tolerance):
        """The stress after two fixed steps, and the problem after going on to a tolerance."""
        problem = wg.ViscoelasticProblem(mesh, [mantle, crust], conditions)
        problem.advance(1, dt=0.5)
        early_stress = problem.full_stress
        problem.advance(5, tolerance=tolerance)
        assert abs(problem.energy.imbalance) < 1e-4 * problem.energy.work
        return early_stress, problem

    below = {"region": lambda x: x[1] < 0.51, "density": 3}
    early_maxwell, maxwell = run(wg.Maxwell(SOLID, relaxes="shear", viscosity=MU, **below), 1e-8)
    early_creep, creep = run(wg.Elastic(SOLID, power_law=LINEAR_CREEP, **below), 1e-4)

    assert relative_error(early_maxwell, early_creep, mesh) < 1e-9
    assert relative_error(maxwell.full_stress, creep.full_stress, mesh) < 1e-4
    assert relative_error(maxwell.displacement, creep.displacement, mesh) < 1e-4
