"""The tolerance holds across scales: in soft parts beside stiff ones, and for wide Prony series."""

import numpy as np
import pytest
from bodies import side, unit_box

import wg_dolfinx as wg


def with_max_step(problem, times, tolerance):
    """A march that also has a longest step."""
    return problem.march(times, tolerance=tolerance, max_step=times[-1])


def without_max_step(problem, times, tolerance):
    """A march with nothing but a tolerance."""
    return problem.march(times, tolerance=tolerance)


@pytest.mark.parametrize("march", [with_max_step, without_max_step])
@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.parallel), 1, 2])
def test_each_layer_creeps_to_its_own_tolerance(seed, march):
    """Two layers are sheared in series, so each has the same stress and its own creep."""
    tolerance = 1e-4
    stress = 1e-9
    rng = np.random.default_rng(seed)
    moduli = rng.permutation([1.0, 10 ** -rng.uniform(4, 8)])
    times = 10 ** rng.uniform(-2, 1, 2)
    fractions = rng.uniform(0.3, 0.95, 2)  # of the modulus that relaxes
    regions = [lambda x: x[1] < 0.5, lambda x: x[1] > 0.5]
    layers = [
        wg.Prony(wg.Isotropic(mu=mu, nu=0.3), [wg.PronyTerm(time, shear=g)], region=region)
        for mu, time, g, region in zip(moduli, times, fractions, regions, strict=True)
    ]
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(lambda x: side(0, 0)(x) | side(0, 1)(x), y=0),
        wg.Traction(side(1, 1), [stress, 0]),
    ]
    with wg.ViscoelasticProblem(unit_box(2, 2), layers, conditions) as problem:
        probes = problem.probes({"low": [0.3, 0.25], "high": [0.3, 0.75]})
        for t in march(problem, [0.03, 0.3, 3, 30], tolerance):
            # The shear strain of each layer, which is a standard linear solid of thickness 1/2.
            crept = 1 - fractions * np.exp(-t * (1 - fractions) / times)
            lower, upper = stress / moduli * crept / (1 - fractions)
            displacements = {"low": lower / 4, "high": lower / 2 + upper / 4}

            values = probes()
            for name, exact in displacements.items():
                assert values[name].displacement[0] == pytest.approx(exact, rel=tolerance, abs=0)
                assert values[name].stress[0, 1] == pytest.approx(stress, rel=tolerance, abs=0)


@pytest.mark.parametrize("march", [with_max_step, without_max_step])
@pytest.mark.parametrize(("release", "tolerance"), [(86400, 1e-3), (1e12, 1e-6)])
@pytest.mark.mostly_thorough
def test_a_series_over_28_decades_is_released_late(release, tolerance, march):
    """A block is held at a shear strain of 1, and put back to 0 at the time `release`."""
    times = 10.0 ** np.arange(-14, 15)
    terms = [wg.PronyTerm(time, shear=1 / 30) for time in times]
    held = wg.Amplitude([(0, 1), (release, 1), (release, 0)])
    shear = wg.Displacement(None, lambda x, t: [x[1], 0], amplitude=held)

    def modulus(t):
        return (1 + np.exp(-t / times).sum()) / 30 if t > 0 else 0

    material = wg.Prony(wg.Isotropic(mu=1, bulk=5), terms)
    with wg.ViscoelasticProblem(unit_box(2, 1), material, shear) as problem:
        probes = problem.probes({"inside": [0.4, 0.3]})
        for t in march(problem, [release / 2, release * (1 + 1e-6), 2 * release], tolerance):
            exact = modulus(t) - modulus(t - release)
            assert probes()["inside"].stress[0, 1] == pytest.approx(exact, rel=tolerance)

        # Shearing takes the work 1/2. Undoing it takes 1/2, less the stress that is left.
        work = 1 - modulus(release)
        energy = problem.energy
        assert energy.work == pytest.approx(work, rel=tolerance)
        assert energy.stored + energy.dissipated == pytest.approx(work, rel=tolerance)
