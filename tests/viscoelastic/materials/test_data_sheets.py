"""Materials as data sheets give them: Kelvin units, long-term moduli and ν = 0.5."""

import numpy as np
import pytest
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

TIMES = [0, 0.02, 0.5, 40]


def stretches(material, plane="stress", dim=2):
    """The strains of a bar under a unit pull, by time and axis."""
    pull = wg.Traction(side(0, 1), [1] + [0] * (dim - 1))
    with wg.ViscoelasticProblem(
        unit_box(dim, 1), material, [*rollers(dim), pull], plane=plane
    ) as p:
        probes = p.probes({"corner": [1] * dim})
        return np.array([probes()["corner"].displacement for _ in p.march(TIMES, tolerance=1e-7)])


@pytest.mark.parametrize("seed", range(6))
def test_kelvin_units_creep_as_their_compliances_add_up(seed):
    rng, t = np.random.default_rng(seed), np.array(TIMES)
    mu, bulk, viscosity = 10 ** rng.uniform(-1, 1, 3)
    moduli, times = 10 ** rng.uniform(-2, 2, (2, 1 + seed))
    times[-1] = times[0]  # Two units with one time are one unit.
    units = [wg.KelvinUnit(m, m * time) for m, time in zip(moduli, times, strict=True)]
    flow = {"viscosity": viscosity} if seed % 2 else {}
    shear = 1 / mu - np.expm1(-t[:, None] / times) @ (1 / moduli) + bool(flow) * t / viscosity
    found = stretches(wg.Burgers(wg.Isotropic(mu=mu, bulk=bulk), units, **flow))
    assert found[:, 0] == pytest.approx(shear / 3 + 1 / (9 * bulk), rel=1e-6)


@pytest.mark.parametrize(
    "material",
    [
        wg.Prony(wg.Isotropic(E=2, nu=0.3), [wg.PronyTerm(0.1, 0.8, 0.3)], moduli="long-term"),
        wg.Burgers(wg.Isotropic(E=2, nu=0.3), [wg.KelvinUnit(1, 0.1)], moduli="long-term"),
    ],
    ids=["prony", "kelvin"],
)
def test_long_term_moduli_are_those_that_remain(material):
    found = stretches(material)
    assert found[-1] == pytest.approx([0.5, -0.15], rel=1e-6)
    assert found[0, 0] < 0.2


@pytest.mark.parametrize(
    ("dim", "plane", "strains"),
    [
        (2, "stress", [1, -1 / 2]),
        (2, "strain", [3 / 4, -3 / 4]),
        pytest.param(3, None, [1, -1 / 2, -1 / 2], marks=pytest.mark.parallel),
    ],
)
def test_an_incompressible_bar_keeps_its_volume_as_it_flows(dim, plane, strains):
    material = wg.Maxwell(wg.Isotropic(E=1, nu=0.5), relaxes="shear", relaxation_time=2)
    exact = np.outer(1 + np.array(TIMES) / 2, strains)
    assert stretches(material, plane, dim) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wg.KelvinUnit(1, -1), "viscosity"),
        (lambda: wg.Burgers(wg.Isotropic(mu=1, nu=0), [(1, 1)]), "list of KelvinUnit"),
        (
            lambda: wg.Burgers(wg.Isotropic(mu=1, nu=0), [], viscosity=1, moduli="long-term"),
            "flows",
        ),
        (
            lambda: wg.Burgers(wg.Isotropic(mu=2, nu=0), [wg.KelvinUnit(1, 1)], moduli="long-term"),
            "softer than the long-term",
        ),
        (lambda: wg.Prony(wg.Isotropic(mu=1, nu=0), [], moduli="relaxed"), "long-term"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(wg.InputError, match=message):
        stretches(make())
