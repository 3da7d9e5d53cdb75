"""The tolerance holds across scales: in soft parts beside stiff ones, and for wide Prony series."""

import numpy as np
import pytest
from bodies import side, unit_box

import wg_dolfinx as wg


def stepped(problem, times, tolerance):
    """A longest step keeps the Laguerre series, whatever else might apply."""
    return problem.march(times, tolerance=tolerance, max_step=times[-1])


def chosen(problem, times, tolerance):
    return problem.march(times, tolerance=tolerance)


@pytest.mark.parametrize("march", [stepped, chosen])
@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.parallel), 1, 2])
def test_each_layer_creeps_to_its_own_tolerance(seed, march):
    """Two layers are sheared in series, so each has the same stress and its own creep."""
    rng, tolerance = np.random.default_rng(seed), 1e-4
    moduli = rng.permutation([1.0, 10 ** -rng.uniform(4, 8)])
    times, fractions = 10 ** rng.uniform(-2, 1, 2), rng.uniform(0.3, 0.95, 2)
    regions = lambda x: x[1] < 0.5, lambda x: x[1] > 0.5
    layers = [
        wg.Prony(wg.Isotropic(mu=mu, nu=0.3), [wg.PronyTerm(time, shear=g)], region=region)
        for mu, time, g, region in zip(moduli, times, fractions, regions, strict=True)
    ]
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(lambda x: side(0, 0)(x) | side(0, 1)(x), y=0),
        wg.Traction(side(1, 1), [1e-9, 0]),
    ]
    with wg.ViscoelasticProblem(unit_box(2, 2), layers, conditions) as problem:
        probes = problem.probes({"low": [0.3, 0.25], "high": [0.3, 0.75]})
        for t in march(problem, [0.03, 0.3, 3, 30], tolerance):
            crept = 1 - fractions * np.exp(-t * (1 - fractions) / times)
            low, high = 1e-9 / moduli * crept / (1 - fractions)
            found = probes()
            assert found["low"].displacement[0] == pytest.approx(low / 4, tolerance, 0)
            assert found["high"].displacement[0] == pytest.approx(low / 2 + high / 4, tolerance, 0)
            for values in found.values():
                assert values.stress[0, 1] == pytest.approx(1e-9, tolerance, 0)


@pytest.mark.parametrize("march", [stepped, chosen])
@pytest.mark.parametrize(("release", "tolerance"), [(86400, 1e-3), (1e12, 1e-6)])
def test_a_series_over_28_decades_is_released_late(release, tolerance, march):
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
            assert probes()["inside"].stress[0, 1] == pytest.approx(exact, tolerance)
        energy, work = problem.energy, 1 - modulus(release)
        assert energy.work == pytest.approx(work, tolerance)
        assert energy.stored + energy.dissipated == pytest.approx(work, tolerance)
