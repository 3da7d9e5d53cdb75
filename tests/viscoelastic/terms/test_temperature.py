"""Thermal strain and thermal shifts, against closed forms.

The *shift* a is the factor by which the temperature multiplies a material's times. A held strain
then relaxes in the *reduced time*, the integral of dt / a.
"""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, relative_error, rollers, side, unit_box, unstructured
from dolfinx import fem
from scipy.constants import gas_constant
from scipy.integrate import quad

import wg_dolfinx as wg

SOLID = wg.Isotropic(E=100, nu=0.3)
GLASS = wg.WLF(reference=60, C1=12, C2=70)


def speed(temperature):
    """1 / a for `GLASS`, whose pole is at -10."""
    return 10 ** (12 * (temperature - 60) / (temperature + 10)) if temperature > -10 else 0


def bar(material, temperature, stretch=0.0, mesh=None):
    """A plate between two walls, one of which is moved by `stretch`.

    With `SOLID`, a stretch of 0.01 starts it at a stress of 1.

    Returns:
        The problem, and a function that gives its stress along x at the problem's time.
    """
    conditions = [*rollers(2), wg.Displacement(side(0, 1), x=stretch), temperature]
    problem = wg.ViscoelasticProblem(mesh or unit_box(2, 1), material, conditions, plane="stress")
    probes = problem.probes({"p": [0.4, 0.7]})
    return problem, lambda: probes()["p"].stress[0, 0]


def fluid(time=1.0, elasticity=SOLID, **options):
    """A Maxwell material whose whole stress relaxes in this time."""
    return wg.Maxwell(elasticity, relaxes="all", relaxation_time=time, **options)


@pytest.mark.parametrize("shape", ["plane stress", "graded", "polygons", "tetrahedra", "axis"])
def test_a_linear_temperature_bends_a_free_body_with_no_stress(shape):
    dim = 3 if shape == "tetrahedra" else 2
    box = [[0, 0], [1, 1]]
    mesh = wg.voronoi_mesh(MPI.COMM_WORLD, box, 5) if shape == "polygons" else unit_box(dim, 1)
    solid = wg.Isotropic(E=lambda x: 100 + 90 * x[0], nu=0.3) if shape == "graded" else SOLID
    problem = wg.ViscoelasticProblem(
        mesh,
        wg.Elastic(solid, expansion=0.01),
        [wg.Temperature(lambda x, t: 300 + 5 * x[1], initial=300)],
        plane={"axis": "axisymmetric", "tetrahedra": None}.get(shape, "stress"),
        rigid_motions="remove",
    )
    assert wg.l2_norm(problem.full_stress, problem.space.mesh) < 1e-10

    # The strain along y is 0.05 y, and its integral separates two points.
    values = problem.probes({"a": [0.3, 0.1, 0.2][:dim], "b": [0.3, 0.9, 0.2][:dim]})()
    growth = values["b"].displacement[1] - values["a"].displacement[1]
    assert growth == pytest.approx(0.05 * (0.9**2 - 0.1**2) / 2)


@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_a_hot_tube_has_the_textbook_stress(nu):
    mesh = mapped(unstructured(2, 6), lambda x: [1 + x[0], x[1]])
    problem = wg.ViscoelasticProblem(
        mesh,
        wg.Elastic(wg.Isotropic(E=100, nu=nu), expansion=0.01),
        [
            wg.Displacement(lambda x: side(1, 0)(x) | side(1, 1)(x), y=0),
            wg.Temperature(lambda x, t: x[0] ** 2, initial=0),
        ],
        plane="axisymmetric",
    )
    r = ufl.SpatialCoordinate(mesh)[0]
    # The hoop stress in plane strain, for T = r² between the radii 1 and 2, and E α = 1.
    hoop = ((r**2 + 1) * 5 / 4 + (r**4 - 1) / 4 - r**4) / r**2 / (1 - nu)
    assert relative_error(problem.full_stress[2, 2], hoop, mesh) < 5e-3


def test_a_steady_temperature_scales_the_times_and_the_creep():
    shift = wg.Arrhenius(reference=20, energy=50e3)
    a = np.exp(50e3 / gas_constant * (1 / 323.15 - 1 / 293.15))
    hot = wg.Temperature(50, unit="degC")
    problem, stress = bar(fluid(thermal_shift=shift), hot, 0.01)
    problem.advance(0.3, tolerance=1e-8)
    assert stress() == pytest.approx(np.exp(-0.3 / a), rel=1e-7)

    # A constant may be changed, so its shift is found at each step. The result must be the same.
    mesh = unit_box(2, 1)
    salt = wg.Elastic(SOLID, thermal_shift=shift, power_law=wg.PowerLaw(0.01, 1, 3))
    changeable = wg.Temperature(fem.Constant(mesh, 50.0), unit="degC")
    for temperature in (hot, changeable):
        problem, stress = bar(salt, temperature, 0.01, mesh)
        problem.advance(0.3, tolerance=1e-4)
        assert stress() == pytest.approx((1 + 2 * 0.3 / a) ** -0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("history", "relaxation_time"),
    [
        (lambda t: 90 - 80 * t, 300),  # All of the relaxation is in the first hundredth.
        (lambda t: 10 + 280 * t * (1 - t), 300),
        (lambda t: 10 + 70 / (1 + ((t - 0.37) / 0.004) ** 2), 3),
        pytest.param(lambda t: 75 - 500 * t * (1 - t), 1, marks=pytest.mark.thorough),
    ],
    ids=["quench", "hump", "flash", "frozen and thawed"],
)
def test_a_held_strain_relaxes_in_the_reduced_time(history, relaxation_time):
    temperature = wg.Temperature(lambda x, t: history(t), unit="degC")
    problem, stress = bar(fluid(relaxation_time, thermal_shift=GLASS), temperature, 0.01)
    problem.advance(1, tolerance=1e-3)

    sharp_times = [0.01, 0.365, 0.37, 0.375, 0.5, 0.99]
    reduced, _ = quad(lambda t: speed(history(t)), 0, 1, points=sharp_times)
    assert 0.1 < reduced / relaxation_time < 5
    assert stress() == pytest.approx(np.exp(-reduced / relaxation_time), rel=2e-3)
    assert abs(problem.energy.imbalance) < 2e-3 * problem.energy.work


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", [{"dt": 1e9}, {"tolerance": 1e-4}], ids=str)
@pytest.mark.parametrize(
    "value",
    [-10, -40, lambda x, t: 5 - 40 * x[1], lambda x, t: -40 + 1e-8 * t * x[1]],
    ids=["pole", "below", "in space", "in time"],
)
def test_a_glass_neither_relaxes_nor_creeps(value, how):
    salt = wg.Elastic(SOLID, thermal_shift=GLASS, power_law=wg.PowerLaw(0.01, 1, 3))
    for material in fluid(thermal_shift=GLASS), salt:
        problem, stress = bar(material, wg.Temperature(value, unit="degC"), 0.01)
        problem.advance(2e9, **how)
        assert stress() == pytest.approx(1, rel=1e-9)
        assert problem.energy.stored == pytest.approx(0.005, rel=1e-9)


def test_a_glass_oscillates_with_no_loss():
    problem, _ = bar(fluid(thermal_shift=GLASS), wg.Temperature(-40, unit="degC"), 0.01)
    response = problem.frequency_response([1e-6, 1])
    assert response.probes({"p": [0.4, 0.7]})["p"].stress[:, 0, 0] == pytest.approx([1, 1])


def test_a_wide_series_is_followed_just_after_a_late_jump():
    times = np.logspace(-9, 0, 10)
    late = 1e6
    polymer = wg.Prony(
        SOLID, [wg.PronyTerm(time, shear=0.09, bulk=0.09) for time in times], thermal_shift=GLASS
    )
    conditions = [
        *rollers(2),
        wg.Displacement(side(0, 1), x=0.01, amplitude=[[0, 0], [late, 0], [late, 1]]),
        # It is all but the reference, yet counts as changing in time.
        wg.Temperature(lambda x, t: 60 + 1e-14 * t + 0 * x[0], unit="degC"),
    ]
    with wg.ViscoelasticProblem(unit_box(2, 1), polymer, conditions, plane="stress") as problem:
        with pytest.warns(wg.AccuracyWarning, match="too few digits"):
            problem.advance(late + 1e-3, tolerance=1e-4)
        stress = problem.probes({"p": [0.4, 0.7]})()["p"].stress[0, 0]
    assert stress == pytest.approx(0.1 + 0.09 * np.exp(-1e-3 / times).sum(), rel=2e-4)


def test_a_shift_that_varies_in_space_and_time_keeps_the_order():
    """Each fibre of a held plate relaxes on its own clock, with 1 / a = exp(2 y + t - 2)."""
    shift = wg.Arrhenius(reference=0.5, energy=gas_constant)
    errors = []
    for M in (2, 4):
        mesh = unit_box(2, M)
        temperature = wg.Temperature(lambda x, t: 1 / (4 - 2 * x[1] - t))
        material = fluid(elasticity=wg.Isotropic(E=100, nu=0), thermal_shift=shift)
        problem, _ = bar(material, temperature, 0.01, mesh)
        problem.advance(0.9, tolerance=1e-4)
        y = ufl.SpatialCoordinate(mesh)[1]
        exact = ufl.exp(-ufl.exp(2 * y - 2) * (np.exp(0.9) - 1))
        errors.append(relative_error(problem.stress[0, 0], exact, mesh))
    assert errors[1] < min(errors[0] / 3.4, 3e-3), errors


STIFFNESS = np.array(
    [
        [140.0, 5, 4, 0, 0, 0],
        [5, 12, 6, 0, 0, 0],
        [4, 6, 11, 0, 0, 0],
        [0, 0, 0, 3, 0, 0],
        [0, 0, 0, 0, 4, 0],
        [0, 0, 0, 0, 0, 5],
    ]
)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("elasticity", "bulk"),
    [
        (wg.Isotropic(E=lambda x: 1 + x[0], nu=0.3), 0.2),
        (wg.Isotropic(E=1, nu=0.5), 0),
        (wg.Anisotropic(STIFFNESS), 0.6),
    ],
    ids=["graded", "incompressible", "anisotropic"],
)
def test_a_function_that_stays_acts_as_a_steady_temperature(elasticity, bulk):
    mesh = unit_box(2, 2)
    function = fem.Function(fem.functionspace(mesh, ("P", 1)))
    function.interpolate(lambda x: 55 + 5 * x[0] + 4 * x[1])
    terms = [wg.PronyTerm(1, shear=0.6, bulk=bulk)]
    material = wg.Prony(
        elasticity, terms, shift=lambda x: 1 + x[1], thermal_shift=GLASS, expansion=0.02
    )

    def stress_with(value):
        conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(0, 1), [0, 0.1])]
        temperature = wg.Temperature(value, initial=40, unit="degC")
        problem = wg.ViscoelasticProblem(mesh, material, [*conditions, temperature])
        problem.advance(2, dt=1)
        assert abs(problem.energy.imbalance) < 1e-8 * abs(problem.energy.work)
        return problem.full_stress

    with_function = stress_with(function)
    steady = stress_with(lambda x, t: 55 + 5 * x[0] + 4 * x[1])
    assert relative_error(with_function, steady, mesh) < 1e-7


@pytest.mark.parametrize("shift", [GLASS, None])
def test_a_function_is_updated_between_steps_and_a_step_can_be_tried_again(shift):
    mesh = unit_box(2, 1)
    function = fem.Function(fem.functionspace(mesh, ("P", 1)))
    function.x.array[:] = 70
    material = fluid(thermal_shift=shift, expansion=1e-3)
    problem, stress = bar(material, wg.Temperature(function, unit="degC"), mesh=mesh)

    def rate(temperature):
        return speed(temperature) if shift else 1

    exact = 0
    for before, now in [(70, 66), (66, 61), (61, 55)]:
        state = problem.state()
        for trial in (now - 9, now):  # The first try is thrown away.
            problem.restore(state)
            function.x.array[:] = trial
            problem.step(0.5)
        # A step of backward Euler. Each degree of cooling adds a stress of E α = 0.1.
        exact = (exact + 0.1 * (before - now)) / (1 + 0.5 * rate(now))
        assert stress() == pytest.approx(exact, rel=1e-8)

    # A run to a tolerance takes the change as a jump, also when it is tried again.
    state = problem.state()
    function.x.array[:] = 58
    for _ in range(2):
        problem.advance(2.5, tolerance=1e-4)
        assert stress() == pytest.approx((exact - 0.3) * np.exp(-rate(58)), rel=1e-4)
        problem.restore(state)


def test_an_amplitude_scales_the_change():
    cooled = wg.Temperature(50, initial=70, unit="degC", amplitude=[[0, 0], [1, 0], [1, 1]])
    problem, stress = bar(fluid(thermal_shift=GLASS, expansion=1e-3), cooled)
    problem.advance(31, tolerance=1e-4)
    assert stress() == pytest.approx(2 * np.exp(-30 * speed(50)), rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("how", [{"dt": 1}, {"tolerance": 0.01}])
@pytest.mark.parametrize("shift", [GLASS, None])
def test_a_temperature_that_leaves_its_range_stops_the_run(shift, how):
    """The far edge cools by a degree in each unit of time, and leaves the range after t = 2."""
    temperature = wg.Temperature(lambda x, t: -271 - t * x[0], unit="degC")
    problem, _ = bar(fluid(thermal_shift=shift, expansion=1e-3), temperature)
    with pytest.raises(wg.InputError, match=r"at t = 4.*absolute zero"):
        problem.check_loads([1, 4])
    with pytest.raises(wg.InputError, match="absolute zero"):
        list(problem.march([1, 4], **how))
    assert 1 <= problem.time < 2.5


def test_a_shift_that_is_steep_within_cells_is_warned_of():
    front = wg.Temperature(lambda x, t: 80 - 50 * t * x[0], unit="degC")
    problem, _ = bar(fluid(thermal_shift=GLASS), front)
    with pytest.warns(wg.AccuracyWarning, match=r"fold within the cell.*t = 0.75"):
        problem.advance(1, dt=0.25)


def test_bad_temperatures_are_refused():
    material = fluid(thermal_shift=wg.Arrhenius(300, 5e4))
    with pytest.raises(wg.InputError, match=r"absolute zero.*degC"):
        bar(material, wg.Temperature(-5))
    for unit in ("C", (0, 1), (1,), 3):
        with pytest.raises(wg.InputError, match="degC"):
            wg.Temperature(20, unit=unit)
    with pytest.raises(wg.InputError, match="one temperature"):
        wg.ViscoelasticProblem(unit_box(2, 1), material, [wg.Temperature(1), wg.Temperature(2)])
    with pytest.raises(wg.InputError, match="WLF or an Arrhenius"):
        bar(fluid(thermal_shift=2.0), wg.Temperature(300))
    with pytest.warns(wg.AccuracyWarning, match="does nothing"):
        bar(fluid(), wg.Temperature(300))
