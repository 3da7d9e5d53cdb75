"""A round body is free to turn, so the friction of its flat facets must leave no turn in it.

The planets have the radius 2, and any core the radius 1. At the surface, ρ g is 1.
"""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import ring
from dolfinx import fem
from scipy.spatial import ConvexHull, SphericalVoronoi

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")

GRAVITY = wg.Buoyancy(lambda x: -x / 2)
ROCK = wg.Isotropic(mu=1, nu=0.5)
MANTLE = wg.Maxwell(ROCK, relaxes="shear", relaxation_time=1, density=1)


def base(x):
    return np.square(x).sum(axis=0) < 1.01


def surface(x):
    return np.square(x).sum(axis=0) > 3.99


LOAD = wg.Pressure(surface, lambda x, t: 0.01 * x[0] * x[1])
SUPPORTS = {
    "fluid core": [GRAVITY, wg.Spring(base, normal=1.2)],
    "rigid core": [GRAVITY, wg.Displacement(base, normal=0)],
    "gravity alone": [GRAVITY],
    "springs alone": [wg.Spring(surface, normal=0.2)],
}


def planet(mesh, supports, material=MANTLE, load=LOAD, **options):
    conditions = [*SUPPORTS[supports], load]
    return wg.ViscoelasticProblem(mesh, material, conditions, rigid_motions="remove", **options)


def turn(problem):
    """∫ x × u of a plane body, over its largest displacement."""
    u = problem.displacement
    mesh = u.function_space.mesh
    x = ufl.SpatialCoordinate(mesh)
    moment = fem.assemble_scalar(fem.form(ufl.dot(ufl.perp(x), u) * ufl.dx))
    largest = mesh.comm.allreduce(np.abs(u.x.array).max(initial=0), MPI.MAX)
    return mesh.comm.allreduce(moment) / largest


@pytest.mark.parallel
@pytest.mark.mostly_thorough
@pytest.mark.parametrize("supports", SUPPORTS)
def test_an_uneven_ring_does_not_turn_and_keeps_its_energy(supports):
    with planet(ring(24), supports) as problem:
        problem.advance(0.5, dt=0.25)
        assert abs(turn(problem)) < 1e-10
        assert abs(problem.energy.imbalance) < 1e-10 * problem.energy.work


@pytest.mark.thorough
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_error_control_agrees_with_small_steps(solver):
    with planet(ring(24), "fluid core") as stepped:
        stepped.advance(0.2, dt=0.01)
        expected = stepped.displacement.x.array
    with planet(ring(24), "fluid core", solver=solver) as problem:
        problem.advance(0.2, tolerance=1e-5)
        assert abs(turn(problem)) < 1e-10
        assert problem.displacement.x.array == pytest.approx(expected, abs=1e-3 * expected.max())


@pytest.mark.thorough
@pytest.mark.parametrize("mu", [pytest.param(1e7, marks=pytest.mark.parallel), 1e9])
def test_iteration_keeps_the_energy_of_a_stiff_pebble(mu):
    """Its gravity brakes the turn so little that the turn dwarfs the displacement.

    At 1e9 gravity is as weak as the iteration's tolerance, and some partitions miss this bound.
    """
    stone = wg.Maxwell(wg.Isotropic(mu=mu, nu=0.5), relaxes="shear", relaxation_time=1, density=1)
    load = wg.Pressure(surface, lambda x, t: (x[0] ** 2 - x[1] ** 2) / 4 + x[0] * x[1] / 2)
    conditions = [wg.Buoyancy(lambda x: -x / ufl.sqrt(ufl.dot(x, x))), load]
    options = {"rigid_motions": "remove", "solver": "iterative"}
    with wg.ViscoelasticProblem(ring(96), stone, conditions, **options) as problem:
        problem.step(1)
        assert abs(problem.energy.imbalance) < 1e-3 * problem.energy.work


@pytest.mark.thorough
def test_newton_removes_the_turn_as_a_linear_step_does():
    """A power law with the exponent 1 is a Maxwell material."""
    creeping = wg.Elastic(ROCK, power_law=wg.PowerLaw(rate=1 / 3, stress=1, exponent=1), density=1)
    displacements = []
    for material in (MANTLE, creeping):
        with planet(ring(24), "fluid core", material) as problem:
            problem.advance(1, dt=0.5)
            displacements.append(problem.displacement.x.array)
    assert displacements[1] == pytest.approx(displacements[0], abs=1e-7)


def shell(points, faces):
    """One layer of columns, on these faces of the unit sphere."""
    above = len(points)
    cells = []
    for face in map(list, faces):
        edges = zip(face, np.roll(face, 1), strict=True)
        walls = [[a, b, b + above, a + above] for a, b in edges]
        cells.append([face, [vertex + above for vertex in face], *walls])
    return wg.polytopal_mesh(MPI.COMM_WORLD, np.vstack([points, 2 * points]), cells)


def spiral(count):
    """Points that are spread evenly over the unit sphere, with no symmetry."""
    steps = np.arange(count) + 0.5
    heights = 1 - 2 * steps / count
    around = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (1 + np.sqrt(5)) * steps)
    return np.column_stack([around.real, around.imag, heights])


def prisms():
    points = spiral(50)
    return shell(points, ConvexHull(points).simplices)


def honeycomb():
    diagram = SphericalVoronoi(spiral(60))
    diagram.sort_vertices_of_regions()
    return shell(diagram.vertices, diagram.regions)


@pytest.mark.slow
@pytest.mark.parametrize("supports", SUPPORTS)
@pytest.mark.parametrize("mesh", [prisms, honeycomb])
def test_the_poles_of_a_coarse_sphere_stay_on_the_axis_of_its_load(mesh, supports):
    poles = {"north": [0, 1.8, 0], "south": [0, -1.8, 0]}
    load = wg.Pressure(surface, lambda x, t: 0.01 * (0.75 * x[1] ** 2 - 1))
    with planet(mesh(), supports, load=load) as problem:
        north, south = (value.displacement for value in problem.probes(poles)().values())
    # Their difference is free of any translation.
    across_x, along, across_z = north - south
    assert np.hypot(across_x, across_z) < 0.03 * abs(along)


def test_the_friction_of_a_fluid_core_counts_only_if_something_drives_the_mantle_along():
    with planet(ring(24), "fluid core") as problem:
        problem.check_loads([1e6])

    anomaly = wg.BodyForce(lambda x, t: 0.001 * x[0] * x[1] * x)
    problem = planet(ring(24), "fluid core", load=anomaly)
    with problem, pytest.warns(wg.AccuracyWarning, match="brakes"):
        problem.check_loads([1e6])


@pytest.mark.parallel
def test_a_radial_traction_counts_as_a_pressure_until_it_gains_a_shear():
    mesh = ring(24)
    shear = fem.Constant(mesh, 0.0)
    load = wg.Traction(surface, lambda x, t: 0.01 * x[0] * x[1] * (x + shear * ufl.perp(x)))
    with planet(mesh, "fluid core", load=load) as problem:
        problem.check_loads([1e6])
        shear.value = 1
        with pytest.warns(wg.AccuracyWarning, match="brakes"):
            problem.check_loads([1e6])


def test_a_spring_that_stands_for_a_wall_brakes_a_planet_under_pressure():
    conditions = [GRAVITY, wg.Spring(base, normal=1e4), LOAD]
    problem = wg.ViscoelasticProblem(ring(24), MANTLE, conditions, rigid_motions="remove")
    with problem, pytest.warns(wg.AccuracyWarning, match="brakes"):
        problem.check_loads([1])
