"""Supports, total forces and places, as case files state them.

A *place* is where a support or a load acts. It may be given by a condition on the coordinates,
which need not follow the edges of the mesh. A reaction then shows the extent that the load has got.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from wg_dolfinx.cli import main

CASES = Path(__file__).parent / "right_values"
BLOCK = """\
mesh = { box = [[0, 0], [10, 10]], divisions = [5, 5] }
material = { E = 100, nu = 0.3 }
"""
CLAMP = '{ on = "ymin", displacement = [0, 0] }'


class Outcome:
    """What a command has said on standard error, as one line, and the reactions of its run."""

    def __init__(self, printed):
        self.said = " ".join(printed.err.split())

    @property
    def reactions(self):
        return json.loads(Path("results/summary.json").read_text())["reactions"]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Give a case's text to a command, check the exit status, and return the `Outcome`."""

    def run(text, command="run", status=0):
        Path("case.toml").write_text(text)
        assert main([command, "case.toml"]) == status
        return Outcome(capsys.readouterr())

    shutil.copy(CASES / "ring.msh", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    return run


@pytest.mark.parametrize(
    ("place", "length"),
    [
        ('"y == 10 and 4.2 < x < 4.7"', 0.5),
        ('"y >= 10 and abs(x - 5) <= 2.5"', 5),
        ('"y == 10 and not 1 < x < 8.5"', 2.5),
        ('["y == 10 and x < 3", "y == 10 and 2.5 < x < 3.5"]', 3.5),
        ('["ymax", "y == 10 and x < 3"]', 10),
        ('"y == 10 and abs(x - 5) < 1"', 2),
        ('"y == 10 and abs(x - 5) >= 1"', 8),
        ('"y == 10 and sin(pi * x) > 0"', 5),
        ('"y > 9.9999 and x < 5"', 5),
    ],
)
def test_a_load_gets_the_true_extent_of_its_place(run, place, length):
    outcome = run(BLOCK + f"boundary = [{CLAMP}, {{ on = {place}, traction = [0, -1] }}]")
    assert outcome.reactions["ymin"][1] == pytest.approx(length, rel=1e-6)
    assert "partly" not in outcome.said


def test_a_disc_in_3d_gets_its_true_area(run):
    outcome = run("""
        mesh = { box = [[0, 0, 0], [4, 1, 4]], divisions = [2, 1, 2] }
        material = { E = 100, nu = 0.3 }
        boundary = [
          { on = "ymin", displacement = [0, 0, 0] },
          { on = "y == 1 and (x - 2.1)^2 + (z - 1.7)^2 < 1", pressure = 1 },
        ]""")
    assert outcome.reactions["ymin"][1] == pytest.approx(np.pi, rel=1e-4)


def test_a_body_force_gets_the_true_extent_of_its_region(run):
    load = 'load = { body_force = [0, -1], region = "4.1 < y < 4.4 and x < 5" }\n'
    outcome = run(BLOCK + load + f"boundary = [{CLAMP}]")
    assert outcome.reactions["ymin"][1] == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(
    "place",
    ["x^2 + y^2 == 4 and y > 0", "x^2 + y^2 > 3.999 and y > 0", "1.5 < x^2 + y^2 <= 4 and y > 0"],
)
def test_a_place_on_a_curve_keeps_the_facets_that_stray_from_it(run, place):
    outcome = run(f"""
        mesh.file = "ring.msh"
        material = {{ E = 100, nu = 0.3 }}
        boundary = [{{ on = "hub", displacement = [0, 0] }}, {{ on = "{place}", pressure = 1 }}]""")
    # The ring's rim has the radius 2, so the pressure on its upper half adds up to the diameter.
    assert outcome.reactions["hub"] == pytest.approx([0, 4], abs=0.02)


def test_a_support_and_a_region_that_cover_partly_are_reported(run):
    text = BLOCK + 'boundary = [{ on = "y == 0 and x <= 5", displacement = [0, 0] }]'
    assert "boundary[1].displacement covers some facets only partly" in run(text, "check").said

    text = f"""
        mesh = {{ box = [[0, 0], [10, 10]], divisions = [5, 5] }}
        material = [{{ E = 1, nu = 0, region = "y<8.5" }}, {{ E = 2, nu = 0, region = "y>8.5" }}]
        boundary = [{CLAMP}]"""
    assert "material[2] covers some cells only partly" in run(text, "check").said


def test_each_point_support_has_a_reaction(run):
    outcome = run(
        BLOCK
        + """boundary = [
          { at = [0, 0], displacement = [0, 0] },
          { at = [10, 0], displacement = { y = 0 } },
          { at = [2.5, 10], force = [0, -4] },
        ]"""
    )
    assert outcome.reactions == {
        "[0, 0]": pytest.approx([0, 3], abs=1e-9),
        "[10, 0]": pytest.approx([0, 1], abs=1e-9),
    }


def test_the_axis_accepts_symmetry(run):
    outcome = run(
        BLOCK
        + """model.plane = "axisymmetric"
        boundary = [
          { on = "xmin", displacement = { x = 0 } },
          { on = "ymin", displacement = { y = 0 } },
          { on = "y == 10 and x < 3", force = [0, -4] },
        ]"""
    )
    assert outcome.reactions == {"xmin": [0, 0], "ymin": pytest.approx([0, 4], abs=1e-9)}


def test_a_group_of_points_is_held_or_loaded(run):
    Path("plate.inp").write_text(
        "*Node\n1,0,0\n2,2,0\n3,2,1\n4,0,1\n*Element, type=CPS3\n1,1,2,3\n2,1,3,4\n"
        "*Nset, nset=feet\n1,2\n*Nset, nset=tip\n3\n"
    )
    outcome = run("""
        mesh.file = "plate.inp"
        material = { E = 100, nu = 0.3 }
        boundary = [{ at = "feet", displacement = [0, 0] }, { at = "tip", force = [1, -2] }]""")
    assert outcome.reactions == {"feet": pytest.approx([-1, 2])}


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ('boundary = [{ on = "y == 11 and x < 3", pressure = 1 }]', "boundary[1].on"),
        ('boundary = [{ on = "y == 10 and x > 11", pressure = 1 }]', "The mesh spans"),
        ('boundary = [{ on = "y == 0 and 1 < x < 1.5", spring = 1 }]', "no whole boundary facet"),
        ("boundary = [{ at = [10.5, 0], force = [0, 1] }]", "nearest point"),
        ('boundary = [{ at = "tip", force = [0, 1] }]', "boundary[1].at"),
        ('model.rigid_motions = "remove"\nload.body_force = [0, -2]', "net force of -200"),
    ],
)
def test_check_names_a_mistake(run, rest, message):
    assert message in run(BLOCK + rest, "check", status=2).said
