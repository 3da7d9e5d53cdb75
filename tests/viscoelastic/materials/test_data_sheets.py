"""Materials as data sheets give them: Kelvin units, long-term moduli and ν = 0.5."""

import numpy as np
import pytest
from bodies import rollers, side, unit_box

import wg_dolfinx as wg

TIMES = [0, 0.02, 0.5, 40]


def stretches(material, plane="stress", dim=2):
    """The strains of a bar under a unit pull along x, by time and axis."""
    pull = wg.Traction(side(0, 1), np.eye(dim)[0])
    conditions = [*rollers(dim), pull]
    with wg.ViscoelasticProblem(unit_box(dim, 1), material, conditions, plane=plane) as problem:
        # The bar is a unit box, so its far corner moves by the strains.
        probes = problem.probes({"corner": [1] * dim})
        strains = [probes()["corner"].displacement for _ in problem.march(TIMES, tolerance=1e-7)]
    return np.array(strains)


@pytest.mark.parametrize("seed", range(6))
def test_kelvin_units_creep_as_their_compliances_add_up(seed):
    num_units = 1 + seed
    has_dashpot = seed % 2 == 1
    rng = np.random.default_rng(seed)
    mu, bulk, viscosity = 10 ** rng.uniform(-1, 1, 3)
    unit_moduli = 10 ** rng.uniform(-2, 2, num_units)
    unit_times = 10 ** rng.uniform(-2, 2, num_units)
    unit_times[-1] = unit_times[0]  # Two units with one time must act as one unit.

    t = np.array(TIMES)
    units = []
    shear_compliance = np.full(len(t), 1 / mu)
    for modulus, time in zip(unit_moduli, unit_times, strict=True):
        units.append(wg.KelvinUnit(mu=modulus, viscosity=modulus * time))
        shear_compliance += (1 - np.exp(-t / time)) / modulus
    if has_dashpot:
        shear_compliance += t / viscosity

    elasticity = wg.Isotropic(mu=mu, bulk=bulk)
    material = wg.Burgers(elasticity, units, viscosity=viscosity if has_dashpot else None)
    axial_compliance = shear_compliance / 3 + 1 / (9 * bulk)
    assert stretches(material)[:, 0] == pytest.approx(axial_compliance, rel=1e-6)


@pytest.mark.parametrize(
    "material",
    [
        wg.Prony(
            wg.Isotropic(E=2, nu=0.3),
            [wg.PronyTerm(time=0.1, shear=0.8, bulk=0.3)],
            moduli="long-term",
        ),
        wg.Burgers(wg.Isotropic(E=2, nu=0.3), [wg.KelvinUnit(1, 0.1)], moduli="long-term"),
    ],
    ids=["prony", "kelvin"],
)
def test_long_term_moduli_are_those_that_remain(material):
    strains = stretches(material)
    assert strains[-1] == pytest.approx([0.5, -0.15], rel=1e-6)  # 1 / E and -ν / E.
    assert strains[0, 0] < 0.2  # At first the bar is much stiffer.


@pytest.mark.parametrize(
    ("dim", "plane", "elastic_strains"),
    [
        (2, "stress", [1, -1 / 2]),
        (2, "strain", [3 / 4, -3 / 4]),
        pytest.param(3, None, [1, -1 / 2, -1 / 2], marks=pytest.mark.parallel),
    ],
)
def test_an_incompressible_bar_keeps_its_volume_as_it_flows(dim, plane, elastic_strains):
    material = wg.Maxwell(wg.Isotropic(E=1, nu=0.5), relaxes="shear", relaxation_time=2)
    growth = 1 + np.array(TIMES) / material.relaxation_time
    exact = np.outer(growth, elastic_strains)
    assert stretches(material, plane, dim) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("make_material", "message"),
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
def test_a_mistake_is_named(make_material, message):
    with pytest.raises(wg.InputError, match=message):
        stretches(make_material())
