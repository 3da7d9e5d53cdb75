"""Creep, relaxation and recovery against closed forms."""

import numpy as np
import pytest
import ufl
from bodies import mapped, relative_error, rollers, side, uniform_response, unit_box, unstructured

import wg_dolfinx as wg

MU, BULK = 2.0, 5.0
ELASTICITY = wg.Isotropic(mu=MU, bulk=BULK)
TERMS = [wg.PronyTerm(0.1, shear=0.3), wg.PronyTerm(2.0, shear=0.2, bulk=0.1)]
MATERIALS = {
    "elastic": (wg.Elastic(ELASTICITY), [(MU, BULK, 0)]),
    "all": (wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=0.5), [(MU, BULK, 2)]),
    "shear": (wg.Maxwell(ELASTICITY, relaxes="shear", viscosity=1.0), [(MU, 0, 2), (0, BULK, 0)]),
    "prony": (
        wg.Prony(ELASTICITY, TERMS),
        [(0.3 * MU, 0, 10), (0.2 * MU, 0.1 * BULK, 0.5), (0.5 * MU, 0.9 * BULK, 0)],
    ),
}
MODELS = [(3, None), (2, "strain"), (2, "stress")]
TIMES = [0, 0.3, 1.0, 1.4, 3.0]


@pytest.mark.parametrize("test", ["creep", "relaxation", "recovery"])
@pytest.mark.parametrize("name", MATERIALS)
@pytest.mark.parametrize(("dim", "plane"), MODELS)
def test_uniaxial_history(dim, plane, name, test):
    material, arms = MATERIALS[name]
    amplitude = [[0, 1], [1, 1], [1, 0]] if test == "recovery" else None
    if test == "relaxation":
        load = wg.Displacement(side(0, 1), x=0.1)
    else:
        load = wg.Traction(side(0, 1), [0.1] + [0] * (dim - 1), amplitude=amplitude)
    known = [test == "relaxation", False, plane == "strain"]

    def exact(time):
        response = np.array(uniform_response(arms, known, [0.1, 0, 0], time))
        if test == "recovery" and time >= 1:
            response -= uniform_response(arms, known, [0.1, 0, 0], time - 1)
        return response

    mesh = unstructured(dim, 2)
    with wg.ViscoelasticProblem(mesh, material, [*rollers(dim), load], plane=plane) as problem:
        probes = problem.probes({"corner": [1] * dim})
        for time in problem.march(TIMES, tolerance=1e-8):
            stress, strain = exact(time)
            found = probes()["corner"]
            assert found.stress == pytest.approx(np.diag(stress), abs=1e-8)
            assert found.displacement == pytest.approx(strain[:dim], abs=1e-8)
            deviator = stress - stress.mean()
            assert found.von_mises == pytest.approx(np.sqrt(1.5 * deviator @ deviator), abs=1e-8)
            assert problem.reaction(side(0, 0))[0] == pytest.approx(-stress[0], abs=1e-8)
        energy = problem.energy
        assert abs(energy.imbalance) < 1e-9
        assert (energy.dissipated > 1e-5) == (name != "elastic")


def test_energies_of_a_creeping_bar():
    material = wg.Maxwell(wg.Isotropic(E=4, nu=0.3), relaxes="all", relaxation_time=0.5)
    conditions = [*rollers(2), wg.Traction(side(0, 1), [2, 0])]
    problem = wg.ViscoelasticProblem(unit_box(2, 2), material, conditions, plane="stress")
    problem.advance(3, tolerance=1e-8)
    energy = problem.energy
    assert (energy.stored, energy.dissipated, energy.work) == pytest.approx((0.5, 6, 6.5))


@pytest.mark.parametrize("dim", [2, 3])
def test_thick_tube_on_slanted_rollers(dim):
    """A sector under inner pressure. By the correspondence principle only mu(t) changes."""
    inner, outer, first, last, tau = 1.0, 2.0, 0.3, 0.55, 2.0

    def sector(x):
        radius, angle = inner + (outer - inner) * x[0], first + (last - first) * x[1]
        return [radius * np.cos(angle), radius * np.sin(angle), *(0.1 * x[2:])]

    def at_angle(angle):
        return lambda x: np.isclose(np.arctan2(x[1], x[0]), angle)

    mesh = mapped(unit_box(dim, 8 if dim == 2 else 4), sector)
    conditions = [
        wg.Displacement(at_angle(first), normal=0),
        wg.Displacement(at_angle(last), normal=0),
        wg.Pressure(lambda x: np.isclose(np.hypot(x[0], x[1]), inner), 3.0),
    ]
    if dim == 3:
        conditions.append(wg.Displacement(lambda x: np.isclose(x[2] * (x[2] - 0.1), 0), z=0))
    material = wg.Maxwell(ELASTICITY, relaxes="shear", relaxation_time=tau)
    problem = wg.ViscoelasticProblem(mesh, material, conditions, degree=4 - dim)
    direction = np.array([np.cos(0.43), np.sin(0.43)])
    probes = problem.probes({"middle": [*(1.5 * direction), 0.05][:dim]})
    A = 3.0 * inner**2 / (outer**2 - inner**2)
    for time in problem.march([0, 1, 5], tolerance=1e-6):
        fading = np.exp(-time / tau * BULK / (BULK + MU / 3))
        mean = 1 / BULK + (1 / (BULK + MU / 3) - 1 / BULK) * fading
        radial = A / 2 * (1.5 * mean + outer**2 / 1.5 * (1 + time / tau) / MU)
        found = probes()["middle"]
        tolerance = 5e-4 if dim == 2 else 5e-3
        assert found.displacement[:2] == pytest.approx(radial * direction, rel=tolerance)
        assert found.stress[2, 2] == pytest.approx(A * (3 * BULK * mean - 2), rel=10 * tolerance)


def layers(contrast=1.0, length=1.0, modulus=1.0, time=1.0):
    """An elastic layer bonded to a Maxwell layer, sheared through a fixed distance."""
    mesh = mapped(unit_box(2, 4), lambda x: length * x)
    materials = [
        wg.Elastic(wg.Isotropic(mu=3 * modulus, lam=modulus), region=lambda x: x[1] > length / 2),
        wg.Maxwell(
            wg.Isotropic(mu=modulus, lam=2 * modulus),
            relaxes="shear",
            viscosity=modulus * time / contrast,
            region=lambda x: x[1] < length / 2,
        ),
    ]
    conditions = [
        wg.Displacement(side(1, 0, length), 0),
        wg.Displacement(side(1, length, length), [0.01 * length, 0]),
        wg.Displacement(side(0, 0, length), y=0),
        wg.Displacement(side(0, length, length), y=0),
    ]
    return wg.ViscoelasticProblem(mesh, materials, conditions)


@pytest.mark.parallel
def test_elastic_layer_on_a_maxwell_layer():
    problem = layers()
    probes = problem.probes({"interface": [0.3, 0.5]})
    for time in problem.march([0, 1], tolerance=1e-7):
        shear = 0.015 * np.exp(-0.75 * time)
        found = probes()["interface"]
        assert found.stress[0, 1] == pytest.approx(shear, rel=1e-7)
        assert found.displacement[0] == pytest.approx(0.01 - shear / 6, rel=1e-7)
        assert problem.reaction(side(1, 1))[0] == pytest.approx(shear, rel=1e-7)


@pytest.mark.parametrize("stepping", ["dt", "tolerance"])
def test_si_units_agree_with_unit_free_form(stepping):
    def run(length, modulus, viscosity):
        tau = viscosity / modulus
        mesh = mapped(unstructured(2, 4), lambda x: length * x)
        rock = wg.Isotropic(mu=modulus, lam=modulus)
        materials = [
            wg.Elastic(rock, region=lambda x: x[1] > 0.75 * length),
            wg.Maxwell(
                rock, relaxes="shear", viscosity=viscosity, region=lambda x: x[1] < 0.75 * length
            ),
        ]
        conditions = [
            wg.Displacement(side(1, 0, length), 0),
            wg.Pressure(
                side(1, length, length),
                lambda x, t: 1e-4 * modulus * ufl.exp(-((3 * x[0] / length) ** 2)),
                amplitude=[[0, 1], [2 * tau, 1], [2 * tau, 0]],
            ),
        ]
        problem = wg.ViscoelasticProblem(mesh, materials, conditions)
        problem.advance(3 * tau, **{stepping: 0.25 * tau if stepping == "dt" else 1e-5})
        return problem.stress.x.array / modulus, problem.displacement.x.array / length

    for si, plain in zip(run(1e5, 3e10, 1e19), run(1, 1, 1), strict=True):
        assert np.abs(si - plain).max() < 1e-8 * np.abs(plain).max()


@pytest.mark.parametrize("options", [{"dt": 10.0}, {"tolerance": 1e-6}])
def test_a_solid_does_not_drift(options):
    mesh = unstructured(2, 4)
    conditions = [wg.Displacement(side(0, 0), 0), wg.Traction(side(1, 1), [0, -1])]
    solid = wg.Prony(ELASTICITY, [wg.PronyTerm(1.0, shear=0.5)])
    problem = wg.ViscoelasticProblem(mesh, solid, conditions)
    problem.advance(1e4, **options)
    relaxed = wg.Elastic(wg.Isotropic(mu=MU / 2, bulk=BULK))
    limit = wg.ViscoelasticProblem(mesh, relaxed, conditions)
    assert relative_error(problem.displacement, limit.displacement, mesh) < 1e-8


def test_viscosity_contrast_of_a_million():
    """Two Maxwell layers in series, driven at a fixed speed."""
    soft = {"viscosity": 1e-6, "region": lambda x: x[1] < 0.5}
    hard = {"viscosity": 1.0, "region": lambda x: x[1] > 0.5}
    rock = wg.Isotropic(mu=1, lam=1)
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Velocity(side(1, 1), [1, 0]),
        wg.Displacement(lambda x: side(0, 0)(x) | side(0, 1)(x), y=0),
    ]
    materials = [wg.Maxwell(rock, relaxes="shear", **layer) for layer in (soft, hard)]
    problem = wg.ViscoelasticProblem(unit_box(2, 4), materials, conditions)
    probes, rate = problem.probes({"hard": [0.4, 0.7]}), (1e6 + 1) / 2
    for time in problem.march([1e-6, 1e-3, 10], tolerance=1e-6):
        assert probes()["hard"].stress[0, 1] == pytest.approx(
            -np.expm1(-rate * time) / rate, rel=1e-5
        )


def test_prony_series_over_eight_decades():
    times, weight = np.logspace(-4, 4, 9), 0.11
    material = wg.Prony(ELASTICITY, [wg.PronyTerm(t, shear=weight) for t in times])
    shear = wg.Displacement(None, lambda x, t: [x[1], 0])
    problem = wg.ViscoelasticProblem(unit_box(2, 2), material, [shear])
    probes = problem.probes({"p": [0.3, 0.4]})
    for time in problem.march(np.logspace(-5, 5, 21), tolerance=1e-4):
        exact = MU * (1 + weight * np.expm1(-time / times).sum())
        assert probes()["p"].stress[0, 1] == pytest.approx(exact, rel=1e-4)
    assert problem.solves < 1000
    assert problem.factorisations < 25


@pytest.mark.parametrize("stabiliser", ["matched", "diameter"])
def test_initial_stress_out_of_equilibrium_is_released_at_once(stabiliser):
    problem = wg.ViscoelasticProblem(
        unstructured(2, 3),
        wg.Maxwell(wg.Isotropic(E=4, nu=0.25), relaxes="shear", relaxation_time=1),
        rollers(2),
        plane="stress",
        stabiliser=stabiliser,
        initial_stress=[[2, 0], [0, 0]],
        initial_displacement=lambda x: [0, x[1]],
    )
    found = problem.probes({"corner": [1, 1]})()["corner"]
    assert found.stress == pytest.approx(np.zeros((3, 3)), abs=1e-6)
    assert found.displacement == pytest.approx([-0.5, 1.125], abs=1e-6)
    assert problem.energy.initial == pytest.approx(0.5)


def test_backward_euler_takes_any_step():
    problem, shear = layers(), 0.015
    probes, before = problem.probes({"p": [0.3, 0.2]}), 0
    for time in problem.march([0.1, 0.5, 1e3, 1e3 + 1]):
        shear, before = shear / (1 + 0.75 * (time - before)), time
        assert probes()["p"].stress[0, 1] == pytest.approx(shear, rel=1e-8)
