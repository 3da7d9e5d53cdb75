"""A material that changes much within cells is warned of, and no other is."""

import re

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, side, unit_box
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.cli import main

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")
SPRING = wg.Isotropic(mu=1, lam=1)
PLATE = """\
mesh = { box = [[0, -200e3], [200e3, 0]], divisions = [4, 4] }
material = { E = 7.5e10, nu = 0.25, viscosity = "where(y > -70e3, 1e40, 1e21)", relaxes = "all" }
boundary = { on = "xmin", displacement = [0, 0] }
"""


def build(mesh, material):
    """Make a problem. In this file, any warning that is not expected is an error."""
    wg.ViscoelasticProblem(mesh, material, [wg.Displacement(side(1, 0), 0)])


def fluid(viscosity):
    return wg.Maxwell(SPRING, viscosity=viscosity, relaxes="shear")


def where(condition, inside=100, outside=1):
    return ufl.conditional(condition, inside, outside)


def place_of_warning(mesh, material, what):
    """The position in the one warning, which must be about the parameter `what`."""
    with pytest.warns(wg.AccuracyWarning, match=f"its {what} changes within cells") as caught:
        build(mesh, material)
    (warning,) = caught
    coordinates = re.search(r"near \((.*?)\)", str(warning.message))[1]
    return np.array(coordinates.split(","), dtype=float)


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(8))
def test_a_random_layer_or_inclusion_is_found(seed):
    rng = np.random.default_rng(seed)
    dim = 2 + seed % 2
    has_polytopes = seed in (2, 3, 6, 7)
    box = [[0] * dim, [1] * dim]
    mesh = wg.box_mesh(MPI.COMM_WORLD, box, [4] * dim) if has_polytopes else unit_box(dim, 4)
    centre = rng.uniform(0.05, 0.95, dim).tolist()
    half_width = 10 ** rng.uniform(-6, -2)
    in_layer = 10.0 ** rng.choice([-1, 1])

    # The warning names the middle of a cell, and the cells are 0.25 wide.
    layer = fluid(lambda x: where(abs(x[1] - centre[1]) < half_width, inside=in_layer))
    position = place_of_warning(mesh, layer, "relaxation time")
    assert abs(position[1] - centre[1]) < 0.25

    ball = fluid(lambda x: where(sum((x[i] - centre[i]) ** 2 for i in range(dim)) < 0.04**2))
    position = place_of_warning(mesh, ball, "relaxation time")
    assert np.abs(position - centre).max() < 0.29


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("what", "elasticity"),
    [
        ("shear modulus", wg.Isotropic(E=lambda x: where(x[1] > 0.6, 6), nu=0.5)),
        ("shear modulus", wg.Isotropic(E=lambda x: where(abs(x[1] - 0.5) < 2e-3), nu=0.3)),
        ("shear modulus", wg.Isotropic(E=lambda x: ufl.exp(10 * x[1]), nu=0.3)),
        ("shear modulus", wg.Isotropic(mu=wg.Grid({"y": [0, 0.6, 0.61, 1]}, [1, 1, 9, 9]), lam=1)),
        ("bulk modulus", wg.Isotropic(mu=1, bulk=lambda x: where(x[1] > 0.6))),
        ("stiffness", wg.Anisotropic(lambda x: np.diag([where(x[1] > 0.6), *[1] * 5]).tolist())),
    ],
)
def test_moduli_count_too(what, elasticity):
    place_of_warning(unit_box(2, 4), wg.Elastic(elasticity), what)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "material",
    [
        fluid(lambda x: where(x[1] > 0.5 + 1e-7, 1e19)),
        fluid(lambda x: where(x[1] >= x[0])),
        fluid(lambda x: where(x[1] > 0.6, 3)),
        fluid(lambda x: ufl.exp(5 * x[1]) * (2 + ufl.sin(x[0]))),
        wg.Elastic(wg.Isotropic(mu=1, nu=lambda x: 0.5 * x[1])),
    ],
    ids=["on facets", "on diagonals", "small", "smooth", "incompressible at the top"],
)
def test_what_the_mesh_follows_is_not_warned_of(material):
    build(unit_box(2, 4), material)


@pytest.mark.parallel
def test_facets_may_follow_a_curved_interface():
    ring = mapped(unit_box(2, 6), lambda x: (1 + x[0]) * np.array([np.cos(x[1]), np.sin(x[1])]))
    build(ring, fluid(lambda x: where(ufl.dot(x, x) < 1.5**2)))


@pytest.mark.parallel
def test_a_value_for_each_cell_is_no_contrast():
    mesh = unit_box(2, 4)
    viscosity = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    viscosity.interpolate(lambda x: 10 ** (20 * x[0]))
    build(mesh, fluid(viscosity))


def test_check_shows_it(capsys, tmp_path):
    (tmp_path / "case.toml").write_text(PLATE)
    assert main(["check", str(tmp_path / "case.toml")]) == 0
    assert "within cells by a factor of 1e+19" in " ".join(capsys.readouterr().err.split())
