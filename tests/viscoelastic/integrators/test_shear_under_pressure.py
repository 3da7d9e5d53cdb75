"""A confining pressure does not loosen the tolerance of the shear, nor make the steps collapse."""

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

TOLERANCE = 1e-4
TIMES = np.array([0.01, 0.3, 10])
TERMS = [wg.PronyTerm(time, shear=0.3) for time in TIMES]


def outside(x):
    return side(0, 1)(x) | side(1, 1)(x)


def solid(kind, nu):
    elasticity = wg.Isotropic(mu=1, nu=nu)
    if kind == "prony":
        return wg.Prony(elasticity, TERMS)
    law = wg.PowerLaw(rate=1, stress=1, exponent=3) if kind != "maxwell" else None
    if kind == "power law":
        return wg.Elastic(elasticity, power_law=law)
    return wg.Maxwell(elasticity, relaxes="shear", relaxation_time=1, power_law=law)


def sample(material, loads, **options):
    """A cylinder of radius and height 1."""
    conditions = [*rollers(2), *loads]
    return wg.ViscoelasticProblem(
        unit_box(2, 2), material, conditions, plane="axisymmetric", **options
    )


def shortening(problem):
    """The radial strain less the axial one. A pressure has no part in it."""
    radial, axial = problem.probes({"corner": [1, 1]})()["corner"].displacement
    return radial - axial


def prony_under_ramp(t):
    """The shortening under the axial load t, from the poles of the Laplace transform."""
    s = np.polynomial.Polynomial([0, 1])
    factors = [s + 1 / time for time in TIMES]
    denominator = np.prod(factors)
    modulus = 0.1 * denominator + sum(0.3 * s * (denominator // factor) for factor in factors)
    poles = modulus.roots()
    residues = denominator(poles) / modulus.deriv()(poles)
    return (t + residues @ ((np.expm1(poles * t) - poles * t) / poles**2)) / 2


@pytest.mark.parametrize(
    ("source", "pressure", "nu"),
    [
        pytest.param("sudden", 1e3, 0.5, marks=pytest.mark.parallel),
        ("ramp", 1e8, 0.3),
        ("initial", 1e7, 0.3),
    ],
)
@pytest.mark.mostly_thorough
def test_a_power_law_creeps_alike_under_any_pressure(source, pressure, nu):
    ramp = [[0, 0], [1, 1]]
    loads = [
        wg.Pressure(outside, pressure, amplitude=ramp if source == "ramp" else None),
        wg.Pressure(side(1, 1), 1, amplitude=ramp),
    ]
    initial_stress = -pressure * np.eye(3) if source == "initial" else None
    with sample(solid("power law", nu), loads, initial_stress=initial_stress) as problem:
        problem.advance(1, tolerance=TOLERANCE / 10)
        assert shortening(problem) == pytest.approx(1 / 2 + 1.5 / 4, rel=TOLERANCE / 10)


@pytest.mark.parametrize(
    "solver", [pytest.param("direct", marks=pytest.mark.parallel), "iterative"]
)
@pytest.mark.mostly_thorough
def test_an_anisotropic_solid_creeps_alike_under_any_pressure(solver):
    stiffness = np.diag([2, 3, 2, 0.3, 0.4, 0.3])  # The axis y is stiffer.
    stiffness[:3, :3] += 1
    law = wg.PowerLaw(rate=1, stress=1, exponent=3)
    pressure = 1e6
    loads = [wg.Pressure(outside, pressure), wg.Pressure(side(1, 1), 1, amplitude=[[0, 0], [1, 1]])]
    stress = -(pressure + np.array([0, 1, 0]))
    radial, axial, _ = np.linalg.solve(stiffness[:3, :3], stress)

    material = wg.Elastic(wg.Anisotropic(stiffness), power_law=law)
    with sample(material, loads, solver=solver) as problem:
        problem.advance(1, tolerance=TOLERANCE)
        assert shortening(problem) - (radial - axial) == pytest.approx(1.5 / 4, rel=TOLERANCE)


@pytest.mark.parametrize(("solver", "nu"), [("direct", 0.3), ("iterative", 0.5)])
@pytest.mark.thorough
def test_a_linear_solid_creeps_alike_as_a_pressure_rises(solver, nu):
    ramp = [[0, 0], [3, 3]]
    loads = [wg.Pressure(outside, 1e8, amplitude=ramp), wg.Pressure(side(1, 1), 1, amplitude=ramp)]
    with sample(solid("prony", nu), loads, solver=solver) as problem:
        for t in problem.march([1, 3], tolerance=TOLERANCE):
            assert shortening(problem) == pytest.approx(prony_under_ramp(t), rel=TOLERANCE)
        assert problem.solves < 60


@pytest.mark.thorough
def test_the_response_by_frequency_keeps_a_shear_under_a_pressure():
    frequencies = np.array([0.3, 0.5])
    s = 2j * np.pi * frequencies[:, None]
    modulus = 0.1 + (0.3 * s / (s + 1 / TIMES)).sum(axis=1)
    loads = [wg.Pressure(outside, 1e7), wg.Pressure(side(1, 1), 1)]
    with sample(solid("prony", 0.3), loads) as problem:
        response = problem.frequency_response(frequencies, tolerance=TOLERANCE)
        radial, axial = response.probes({"corner": [1, 1]})["corner"].displacement.T
    assert radial - axial == pytest.approx(0.5 / modulus, rel=TOLERANCE)


@pytest.mark.parametrize("pressure", [1e7, 1e4])
@pytest.mark.mostly_thorough
def test_a_small_shear_is_followed_within_the_formula_of_a_pressure(pressure):
    loads = [
        wg.Pressure(side(0, 1), pressure),
        wg.Pressure(side(1, 1), lambda x, t: pressure + ufl.sin(3 * t)),
    ]
    with sample(solid("maxwell", 0.5), loads) as problem:
        problem.advance(5, tolerance=TOLERANCE)
        exact = (np.sin(15) + (1 - np.cos(15)) / 3) / 2
        assert shortening(problem) == pytest.approx(exact, rel=TOLERANCE)


@pytest.mark.parametrize("kind", ["maxwell", "maxwell and power law"])
@pytest.mark.parametrize("is_initial", [True, False])
@pytest.mark.thorough
def test_round_off_is_not_followed_in_a_fluid_at_rest(kind, is_initial):
    initial_stress = -np.eye(3) if is_initial else None
    loads = [wg.Pressure(outside, 1)]
    with sample(solid(kind, 0.3), loads, initial_stress=initial_stress) as problem:

        def count(time):
            assert problem.solves < 60

        problem.advance(1e8, tolerance=1e-6, on_step=count)
        assert abs(shortening(problem)) < 1e-5


@pytest.mark.thorough
def test_a_changing_pressure_alone_takes_ordinary_steps():
    loads = [wg.Pressure(outside, 2), wg.Pressure(outside, lambda x, t: ufl.sin(t))]
    with sample(solid("power law", 0.3), loads) as problem:
        problem.advance(6, tolerance=TOLERANCE)
        assert problem.steps < 60
        assert abs(shortening(problem)) < 1e-10
