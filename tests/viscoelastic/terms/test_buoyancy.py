"""Buoyancy against a layer's equations, a disc under central gravity, and overturning layers.

Most tests use the `tank`. The last axis is up, and a density is in units where gravity is 1.
"""

import re

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, ring, side, unit_box, unstructured
from scipy.integrate import solve_ivp

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")

ROCK = wg.Isotropic(mu=1, bulk=2)


def sliding_walls(dim):
    """Supports on the vertical sides of a unit box."""
    walls = []
    for axis, name in enumerate("xy"[: dim - 1]):
        walls.append(wg.Displacement(side(axis, 0), **{name: 0}))
        walls.append(wg.Displacement(side(axis, 1), **{name: 0}))
    return walls


def tank(dim, terms="all"):
    """The conditions of a unit box with a clamped base and sliding walls, under a cosine load."""
    up = dim - 1
    return [
        wg.Displacement(side(up, 0), 0),
        *sliding_walls(dim),
        wg.Pressure(side(up, 1), lambda x, t: ufl.cos(np.pi * x[0])),
        wg.Buoyancy([0] * up + [-1.0], terms=terms),
    ]


def displacement_at(problem, point):
    return problem.probes({"point": point})()["point"].displacement


def exact_uplift(terms, base_density, gradient):
    """The amplitude of the surface's uplift in a tank of `ROCK`.

    The displacement is (U sin kx, V cos kx). With the amplitudes of the shear and the normal
    stress, U and V obey an ODE in the height y. It is solved by shooting from the base.

    Args:
        terms: As for `Buoyancy`.
        base_density: The density at y = 0.
        gradient: Its slope in y.
    """
    mu = 1
    lam = 4 / 3
    k = np.pi

    def slopes(y, state):
        U, V, shear, normal = state
        if terms == "all":
            weight = base_density + gradient * y
            lift = weight * k * U
        else:
            weight = 0
            lift = gradient * V
        dU = shear / mu + k * V
        dV = (normal - lam * k * U) / (lam + 2 * mu)
        d_shear = k * ((lam + 2 * mu) * k * U + lam * dV - weight * V)
        d_normal = -k * shear - lift
        return [dU, dV, d_shear, d_normal]

    def at_surface(at_base):
        return solve_ivp(slopes, [0, 1], at_base, rtol=1e-11, atol=1e-13).y[:, -1]

    # Two solutions that are clamped at the base, one for each stress there.
    _, V, shear, normal = np.transpose([at_surface([0, 0, 1, 0]), at_surface([0, 0, 0, 1])])
    if terms == "interfaces":
        normal = normal + (base_density + gradient) * V

    # Their combination that has no shear and a unit pressure at the surface.
    return V @ np.linalg.solve([shear, normal], [0, -1])


def surface_error(mesh, dim, terms, gradient):
    """The mean error of a tank's uplift, relative to its amplitude."""
    density = (lambda x: 2 + gradient * x[dim - 1]) if gradient else 2
    rock = wg.Elastic(ROCK, density=density)
    xs = np.linspace(0.01, 0.99, 23)
    points = {str(x): [x, 1] if dim == 2 else [x, 0.4, 1] for x in xs}
    with wg.ViscoelasticProblem(mesh, rock, tank(dim, terms)) as problem:
        values = problem.probes(points)().values()

    uplift = np.array([value.displacement[-1] for value in values])
    return np.abs(uplift / exact_uplift(terms, 2, gradient) - np.cos(np.pi * xs)).mean()


@pytest.mark.parametrize("gradient", [0, -1.5])
@pytest.mark.parametrize("terms", ["all", "interfaces"])
def test_a_layer_converges_at_full_order(terms, gradient):
    coarse = surface_error(unstructured(2, 16), 2, terms, gradient)
    fine = surface_error(unstructured(2, 32), 2, terms, gradient)
    assert fine < min(coarse / 6, 1e-4)


@pytest.mark.parallel
def test_a_layer_of_polygons_is_accurate():
    mesh = wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 200)
    assert surface_error(mesh, 2, "all", -1.5) < 2e-3


def test_a_layer_of_tetrahedra_is_accurate():
    assert surface_error(unit_box(3, 4), 3, "all", -1.5) < 2e-2


def mantle(density=1.0, nu=0.5, **more):
    """A Maxwell material that relaxes in a time of 1. By default it is incompressible."""
    spring = wg.Isotropic(mu=1, nu=nu)
    return wg.Maxwell(spring, relaxes="shear", relaxation_time=1, density=density, **more)


def test_both_sets_of_terms_move_an_incompressible_body_alike_across_a_thrust():
    thrust = wg.Fault(lambda x: (abs(x[0] - x[1]) < 1e-9) & (abs(x[1] - 0.5) <= 0.25), reverse=1)
    displacements = {}
    for terms in ("all", "interfaces"):
        conditions = [*tank(2, terms), thrust]
        with wg.ViscoelasticProblem(unit_box(2, 4), mantle(), conditions) as problem:
            problem.advance(2, dt=1)
            displacements[terms] = problem.displacement.x.array.copy()

    assert np.abs(displacements["all"]).max() > 0.1
    assert displacements["all"] == pytest.approx(displacements["interfaces"], abs=1e-9)


@pytest.mark.parametrize("nu", [0.5, 0.4999])
def test_iteration_over_a_long_step_is_quick_and_reaches_isostasy(nu):
    uplift = {}
    reaction = {}
    for solver in ("direct", "iterative"):
        mesh = unit_box(2, 8)
        with wg.ViscoelasticProblem(mesh, mantle(nu=nu), tank(2), solver=solver) as problem:
            problem.step(1e4)
            uplift[solver] = displacement_at(problem, [0.2, 1])[1]
            reaction[solver] = problem.reaction(side(0, 0))
            assert problem.iterations < 100 * problem.solves

    assert uplift["iterative"] == pytest.approx(uplift["direct"], rel=1e-5, abs=1e-6)
    assert reaction["iterative"] == pytest.approx(reaction["direct"], rel=1e-5, abs=1e-6)
    # In isostasy the surface sinks by the pressure over ρ g.
    assert uplift["direct"] == pytest.approx(-np.cos(0.2 * np.pi), rel=5e-3)


@pytest.mark.parametrize("how", [{"dt": 0.5}, {"tolerance": 1e-7}], ids=str)
def test_energy_balances_and_a_run_resumes(how):
    def start():
        graded = mantle(density=lambda x: 2 - x[1], nu=0.3)
        return wg.ViscoelasticProblem(unit_box(2, 3), graded, tank(2))

    with start() as first, start() as second:
        first.advance(1, **how)
        second.restore(first.state())
        for problem in (first, second):
            problem.advance(3, **how)
            assert abs(problem.energy.imbalance) < 1e-6 * problem.energy.work
        assert second.displacement.x.array == pytest.approx(first.displacement.x.array, abs=1e-6)


def test_a_moving_wall_feels_no_false_drag():
    """An incompressible block is squeezed in pure shear, which the elements hold exactly."""
    conditions = [
        wg.Displacement(side(1, 0), y=0),
        wg.Displacement(side(0, 0), x=0),
        wg.Displacement(side(0, 1), x=-0.01),
        wg.Buoyancy([0, -3]),
    ]
    with wg.ViscoelasticProblem(unstructured(2, 3), mantle(), conditions) as problem:
        point = problem.probes({"point": [0.9, 0.6]})()["point"]
    assert point.displacement == pytest.approx([-0.009, 0.006])
    # The stress is ρ g times the rise of the surface, less that of the point.
    assert point.stress[1, 1] == pytest.approx(-3 * 0.01 * (1 - 0.6))


@pytest.mark.parallel
def test_two_cells_with_a_fault_need_no_cell_on_each_rank():
    def solve(comm):
        conditions = [*tank(2), wg.Fault(lambda x: abs(x[0] - x[1]) < 1e-9, reverse=1)]
        with wg.ViscoelasticProblem(unit_box(2, 1, comm), mantle(), conditions) as problem:
            problem.step(1)
            return displacement_at(problem, [0.2, 0.9])

    assert solve(MPI.COMM_WORLD) == pytest.approx(solve(MPI.COMM_SELF))


def disc(M):
    """A unit disc, mapped from a square of M by M cells."""

    def rounded(x):
        x = 2 * x - 1
        return x * np.sqrt(1 - x[::-1] ** 2 / 2)

    return mapped(unit_box(2, M), rounded)


@pytest.mark.parallel
@pytest.mark.parametrize("terms", ["all", "interfaces"])
def test_central_gravity_alone_holds_a_planet(terms):
    """A load of degree n meets the stiffness ρ g + 2 μ (n² - 1) / n of an incompressible disc."""
    # On the rim, the load is cos θ + cos 2θ. Their stiffnesses are 5 and 8.
    load = wg.Pressure(None, lambda x, t: x[0] + x[0] ** 2 - x[1] ** 2)
    conditions = [load, wg.Buoyancy(lambda x: -5 * x, terms=terms)]
    with wg.ViscoelasticProblem(disc(16), mantle(), conditions, rigid_motions="remove") as problem:
        values = problem.probes({"centre": [0, 0], "rim": [1, 0]})()
    assert values["centre"].displacement == pytest.approx([-1 / 5, 0], abs=2e-3)
    assert values["rim"].displacement == pytest.approx([-1 / 5 - 1 / 8, 0], abs=3e-3)


@pytest.mark.parametrize("terms", ["all", "interfaces"])
def test_the_corners_of_a_coarse_planet_stay_at_rest_for_ever(terms):
    conditions = [
        wg.Displacement(lambda x: np.hypot(x[0], x[1]) < 1.01, 0),
        wg.Pressure(lambda x: np.hypot(x[0], x[1]) > 1.9, lambda x, t: x[0] / 2),
        wg.Buoyancy(lambda x: -x / 2, terms=terms),
    ]
    with wg.ViscoelasticProblem(ring(32, 3), mantle(), conditions) as problem:
        problem.advance(1e7, dt=1e6)
        assert displacement_at(problem, [1.95, 0])[0] < -0.9


def test_a_floating_plate_sinks_by_the_weight_of_the_fluid():
    conditions = [*sliding_walls(2), wg.Buoyancy([0, -1]), wg.Pressure(side(1, 1), 0.3)]
    plate = wg.Elastic(wg.Isotropic(mu=100, nu=0.5), density=2)
    for motions in ("refuse", "remove"):
        with pytest.raises(wg.InputError, match=r"translation along y.*spring"):
            wg.ViscoelasticProblem(unit_box(2, 2), plate, conditions, rigid_motions=motions)

    # The spring stands for a fluid below, with ρ g = 3.
    conditions.append(wg.Spring(side(1, 0), normal=3))
    with wg.ViscoelasticProblem(unit_box(2, 2), plate, conditions) as problem:
        assert displacement_at(problem, [0.3, 1])[1] == pytest.approx(-0.1)


def overturning_layers():
    """Two equal layers between clamped plates. The upper one is denser, by 0.1."""
    layers = [
        mantle(density=1.1, nu=0.4999, region=lambda x: x[1] > 0.5),
        mantle(region=lambda x: x[1] < 0.5),
    ]
    conditions = [
        wg.Displacement(side(1, 0), 0),
        *sliding_walls(2),
        wg.Buoyancy([0, -1]),
        wg.BodyForce(lambda x, t: [0, x[0]]),  # It starts the motion.
        wg.Displacement(side(1, 1), 0),
    ]
    return wg.ViscoelasticProblem(unit_box(2, 6), layers, conditions)


def time_of_growth():
    """The time in which the fastest wave of the `overturning_layers` grows by a factor of e."""
    # The wave numbers that fit between the walls, times the thickness of a layer.
    kb = np.pi * np.arange(1, 5) / 2
    # Turcotte and Schubert's rates for viscous layers, over Δρ g / η.
    rates = (np.sinh(kb) ** 2 - kb**2) / (np.sinh(kb) * np.cosh(kb) + kb) / (8 * kb)
    viscous_time = 1 / (0.1 * rates.max())
    # Elasticity shortens it by the relaxation time.
    return viscous_time - 1


@pytest.mark.parametrize("span", [2.5, 1000])
def test_a_dense_lid_is_reported_with_its_time_of_growth(span):
    problem = overturning_layers()
    growth_time = time_of_growth()
    with problem, pytest.warns(wg.AccuracyWarning, match="unstable") as caught:
        problem.advance(span * growth_time, dt=span * growth_time)
    reported = float(re.search(r"time of (\S+)", str(caught[0].message))[1])
    assert 0.9 < reported / growth_time < 2


def test_single_steps_warn_after_two_times_of_growth():
    problem = overturning_layers()
    growth_time = time_of_growth()
    with problem:
        for _ in range(3):
            problem.step(0.6 * growth_time)
        with pytest.warns(wg.AccuracyWarning, match="unstable") as caught:
            for _ in range(5):
                problem.step(0.6 * growth_time)
    assert len(caught) == 1


def test_a_compressible_layer_is_slowly_unstable_with_all_terms_only():
    with wg.ViscoelasticProblem(unit_box(2, 4), mantle(nu=0.25), tank(2, "interfaces")) as problem:
        problem.advance(1e4, dt=1e3)
    with wg.ViscoelasticProblem(unit_box(2, 4), mantle(nu=0.25), tank(2)) as problem:
        problem.advance(10, dt=1)
        with pytest.warns(wg.AccuracyWarning, match="unstable"):
            problem.advance(1e4, dt=10)


def test_a_static_body_too_soft_for_its_weight_is_reported():
    rock = wg.Elastic(ROCK, density=1000)
    problem = wg.ViscoelasticProblem(unit_box(2, 4), rock, tank(2))
    with problem, pytest.warns(wg.AccuracyWarning, match="unstable at once"):
        assert problem.displacement


@pytest.mark.parametrize(
    ("density", "gravity", "options", "message"),
    [
        (None, [0, -1], {}, "no density"),
        (lambda x: x[1] - 0.5, [0, -1], {}, "density must not be negative"),
        (1, [0, 0, -1], {}, "Gravity"),
        (1, lambda x: [0, ufl.sqrt(-x[0])], {}, "not finite"),
        (1, [0, -1], {"plane": "stress"}, "plane strain"),
    ],
)
def test_a_bad_density_or_gravity_is_refused(density, gravity, options, message):
    conditions = [wg.Displacement(side(1, 0), 0), wg.Buoyancy(gravity)]
    with pytest.raises(wg.InputError, match=message):
        rock = wg.Elastic(ROCK, density=density)
        wg.ViscoelasticProblem(unit_box(2, 2), rock, conditions, **options)
