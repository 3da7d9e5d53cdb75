"""Buoyancy against the layered equations, Love's sphere and the Rayleigh–Taylor rate."""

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


def tank(dim, terms="all", gravity=1.0):
    """A unit box with a clamped base and sliding walls, under a cosine load."""
    up = dim - 1
    walls = [
        wg.Displacement(side(axis, at), **{"xy"[axis]: 0}) for axis in range(up) for at in (0, 1)
    ]
    return [
        wg.Displacement(side(up, 0), 0),
        *walls,
        wg.Pressure(side(up, 1), lambda x, t: ufl.cos(np.pi * x[0])),
        wg.Buoyancy([0] * up + [-gravity], terms=terms),
    ]


def tank_surface(terms, below, gradient, mu=1, lam=4 / 3, k=np.pi):
    """The amplitude of the uplift, by shooting. The density is `below` + `gradient` y."""

    def slopes(y, state):
        U, V, shear, normal = state
        weight = (below + gradient * y) * (terms == "all")
        dV = (normal - lam * k * U) / (lam + 2 * mu)
        pull = k * ((lam + 2 * mu) * k * U + lam * dV - weight * V)
        lift = weight * k * U if terms == "all" else gradient * V
        return [shear / mu + k * V, dV, pull, -k * shear - lift]

    ends = [solve_ivp(slopes, [0, 1], start, rtol=1e-11, atol=1e-13).y for start in np.eye(4)[2:]]
    _, V, shear, normal = np.transpose([end[:, -1] for end in ends])
    normal = normal + (below + gradient) * V * (terms == "interfaces")
    return V @ np.linalg.solve([shear, normal], [0, -1])


def surface_error(mesh, dim, terms, gradient, **options):
    density = (lambda x: 2 + gradient * x[dim - 1]) if gradient else 2
    rock, x = wg.Elastic(ROCK, density=density), np.linspace(0.01, 0.99, 23)
    with wg.ViscoelasticProblem(mesh, rock, tank(dim, terms), **options) as problem:
        values = problem.probes({str(at): [at, *[0.4] * (dim - 2), 1] for at in x})().values()
    found = np.array([value.displacement[-1] for value in values])
    return np.abs(found / tank_surface(terms, 2, gradient) - np.cos(np.pi * x)).mean()


@pytest.mark.parametrize("gradient", [0, -1.5])
@pytest.mark.parametrize("terms", ["all", "interfaces"])
def test_a_layer_converges_at_full_order(terms, gradient):
    coarse, fine = (surface_error(unstructured(2, M), 2, terms, gradient) for M in (16, 32))
    assert fine < min(coarse / 6, 1e-4)


@pytest.mark.parallel
def test_polygons():
    mesh = wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 200)
    assert surface_error(mesh, 2, "all", -1.5) < 2e-3


def test_tetrahedra():
    assert surface_error(unit_box(3, 4), 3, "all", -1.5) < 2e-2


def mantle(density=1.0, nu=0.5, **more):
    spring = wg.Isotropic(mu=1, nu=nu)
    return wg.Maxwell(spring, relaxes="shear", relaxation_time=1, density=density, **more)


def test_both_sets_of_terms_move_an_incompressible_body_alike_across_a_thrust():
    thrust = wg.Fault(lambda x: (abs(x[0] - x[1]) < 1e-9) & (abs(x[1] - 0.5) <= 0.25), reverse=1)
    found = []
    for terms in ("all", "interfaces"):
        conditions = [*tank(2, terms), thrust]
        with wg.ViscoelasticProblem(unit_box(2, 4), mantle(), conditions) as problem:
            problem.advance(2, dt=1)
            found.append(problem.displacement)
    assert np.abs(found[0].x.array).max() > 0.1
    assert found[0].x.array == pytest.approx(found[1].x.array, abs=1e-9)


@pytest.mark.parametrize("nu", [0.5, 0.4999])
def test_iteration_over_a_long_step_is_quick_and_reaches_isostasy(nu):
    found = {}
    for solver in ("direct", "iterative"):
        with wg.ViscoelasticProblem(unit_box(2, 8), mantle(nu=nu), tank(2), solver=solver) as body:
            body.step(1e4)
            top = body.probes({"top": [0.2, 1]})()["top"].displacement[1]
            found[solver] = [top, *body.reaction(side(0, 0))]
            assert body.iterations < 100 * body.solves
    assert found["iterative"] == pytest.approx(found["direct"], rel=1e-5, abs=1e-6)
    assert found["direct"][0] == pytest.approx(-np.cos(0.2 * np.pi), rel=5e-3)


@pytest.mark.parametrize("how", [{"dt": 0.5}, {"tolerance": 1e-7}], ids=str)
def test_energy_balances_and_a_run_resumes(how):
    def start():
        return wg.ViscoelasticProblem(unit_box(2, 3), mantle(lambda x: 2 - x[1], 0.3), tank(2))

    with start() as first, start() as second:
        first.advance(1, **how)
        second.restore(first.state())
        for problem in (first, second):
            problem.advance(3, **how)
            assert abs(problem.energy.imbalance) < 1e-6 * problem.energy.work
        assert second.displacement.x.array == pytest.approx(first.displacement.x.array, abs=1e-6)


def test_a_moving_wall_feels_no_false_drag():
    """Pure shear of an incompressible block is exact, and the wall also bears its rise."""
    conditions = [
        wg.Displacement(side(1, 0), y=0),
        wg.Displacement(side(0, 0), x=0),
        wg.Displacement(side(0, 1), x=-0.01),
        wg.Buoyancy([0, -3]),
    ]
    with wg.ViscoelasticProblem(unstructured(2, 3), mantle(), conditions) as problem:
        point = problem.probes({"point": [0.9, 0.6]})()["point"]
    assert point.displacement == pytest.approx([-0.009, 0.006])
    assert point.stress[1, 1] == pytest.approx(-3 * 0.01 * (1 - 0.6))


@pytest.mark.parallel
def test_two_cells_with_a_fault_need_no_cell_on_each_rank():
    found = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        conditions = [*tank(2), wg.Fault(lambda x: abs(x[0] - x[1]) < 1e-9, reverse=1)]
        with wg.ViscoelasticProblem(unit_box(2, 1, comm), mantle(), conditions) as problem:
            problem.step(1)
            found.append(problem.probes({"point": [0.2, 0.9]})()["point"].displacement)
    assert found[0] == pytest.approx(found[1])


def disc(M):
    """A unit disc, from a square."""

    def rounded(x):
        x = 2 * x - 1
        return x * np.sqrt(1 - x[::-1] ** 2 / 2)

    return mapped(unit_box(2, M), rounded)


@pytest.mark.parallel
@pytest.mark.parametrize("terms", ["all", "interfaces"])
def test_central_gravity_alone_holds_a_planet(terms):
    """A load of degree n meets the stiffness ρ g + 2 μ (n² - 1) / n of an incompressible disc."""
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
        assert problem.probes({"rim": [1.95, 0]})()["rim"].displacement[0] < -0.9


def test_a_floating_plate_sinks_by_the_weight_of_the_fluid():
    *_, left, right, _, buoyancy = tank(2)
    conditions = [left, right, buoyancy, wg.Pressure(side(1, 1), 0.3)]
    plate = wg.Elastic(wg.Isotropic(mu=100, nu=0.5), density=2)
    for motions in ("refuse", "remove"):
        with pytest.raises(wg.InputError, match=r"translation along y.*spring"):
            wg.ViscoelasticProblem(unit_box(2, 2), plate, conditions, rigid_motions=motions)
    conditions.append(wg.Spring(side(1, 0), normal=3))
    with wg.ViscoelasticProblem(unit_box(2, 2), plate, conditions) as problem:
        assert problem.probes({"top": [0.3, 1]})()["top"].displacement[1] == pytest.approx(-0.1)


def overturning():
    """Equal layers between clamped plates, the upper one denser, and its time of growth."""
    layers = [mantle(1.1, 0.4999, region=lambda x: x[1] > 0.5), mantle(region=lambda x: x[1] < 0.5)]
    base, left, right, _, buoyancy = tank(2)
    push = wg.BodyForce(lambda x, t: [0, x[0]])
    conditions = [base, left, right, buoyancy, push, wg.Displacement(side(1, 1), 0)]
    kb = np.pi * np.arange(1, 5) / 2
    # Turcotte and Schubert's rate, over Δρ g / η. Elasticity takes the same from the time.
    rate = (np.sinh(kb) ** 2 - kb**2) / (np.sinh(kb) * np.cosh(kb) + kb) / (8 * kb)
    return wg.ViscoelasticProblem(unit_box(2, 6), layers, conditions), 1 / (0.1 * rate.max()) - 1


@pytest.mark.parametrize("span", [2.5, 1000])
def test_a_dense_lid_is_reported_with_its_time_of_growth(span):
    problem, growth_time = overturning()
    with problem, pytest.warns(wg.AccuracyWarning, match="unstable") as caught:
        problem.advance(span * growth_time, dt=span * growth_time)
    said = float(re.search(r"time of (\S+)", str(caught[0].message))[1])
    assert 0.9 < said / growth_time < 2


def test_single_steps_warn_after_two_times_of_growth():
    problem, growth_time = overturning()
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
def test_bad_input(density, gravity, options, message):
    conditions = [wg.Displacement(side(1, 0), 0), wg.Buoyancy(gravity)]
    with pytest.raises(wg.InputError, match=message):
        rock = wg.Elastic(ROCK, density=density)
        wg.ViscoelasticProblem(unit_box(2, 2), rock, conditions, **options)
