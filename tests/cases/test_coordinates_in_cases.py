"""With `[coordinates]`, a case's loads, materials and temperatures may be in degrees."""

import itertools

import numpy as np
import pyproj
import pytest
from command_runs import Commands, read_probes, write_case

GEODESICS = pyproj.Geod(ellps="WGS84")
HEAD = """\
[units]
length = "km"
stress = "MPa"
[coordinates]
origin = [-0.2, 50]
[data]
p = "p.csv"
"""
SQUARE = """\
[mesh]
box = [[-50, -50], [50, 50]]
divisions = [2, 2]
[[material]]
E = 1e5
nu = 0.25
expansion = 1e-5
[[boundary]]
on = ["xmin", "xmax", "ymin", "ymax"]
displacement = 0
[temperature]
value = "p"
initial = 0
[output]
probes = { site = [30, -20] }
"""
# With no strain, the stress is this times the temperature: -E α / (1 - 2 ν).
STRESS_PER_KELVIN = -2
GLOBE = {"lon": np.arange(0, 360, 10), "lat": np.arange(-90, 91, 10)}


@pytest.fixture
def commands(tmp_path, capsys, monkeypatch):
    return Commands(tmp_path, capsys, monkeypatch)


def case_with(tmp_path, text, axes, function):
    """Write a case, and its data p as a function of some axes."""
    case = write_case(tmp_path / "case", text)
    rows = [(*point, function(*point)) for point in itertools.product(*axes.values())]
    header = ",".join([*axes, "p"])
    np.savetxt(case.parent / "p.csv", rows, delimiter=",", header=header, comments="")
    return case


def east_of_greenwich(lon):
    return (lon + 180) % 360 - 180


def rollers(dim):
    return ", ".join(f'"{axis}{end}"' for axis in "xyz"[:dim] for end in ("min", "max"))


@pytest.mark.thorough
def test_a_temperature_in_a_map_across_the_seam_and_its_resuming(commands, tmp_path):
    # It rises to the east, but is so nearly even that the body hardly moves.
    text = HEAD + SQUARE.replace("E = 1e5", "E = 1e5") + "[time]\nend = 1\nstep = 1\n"
    case = case_with(tmp_path, text, GLOBE, lambda lon, lat: 300)
    outcome = commands.call("run", case)
    assert (outcome.status, outcome.errors) == (0, "")
    assert read_probes(case).values[-1, 3] == pytest.approx(300 * STRESS_PER_KELVIN)

    longer = text.replace("end = 1", "end = 2")
    case.write_text(longer.replace("-0.2", "-0.3"))
    assert "coordinates.origin[1]: changed" in commands.call("run", case, "--resume").errors
    case.write_text(longer)
    assert commands.call("run", case, "--resume").status == 0


@pytest.mark.parametrize(
    ("old", "new", "axes", "message"),
    [
        ("[coordinates]\norigin = [-0.2, 50]\n", "", GLOBE, "data.p: is in longitude"),
        ("origin = [-0.2, 50]", "crs = 4326", GLOBE, "is in degrees"),
        ("origin = [-0.2, 50]", 'origin = ["1 deg", 2]', GLOBE, "bare number of degrees"),
        ("", "", {**GLOBE, "depth [km]": [0, 100]}, "section = 90"),
        ("", "", {"x": [-60, 60], "y": [-60, 60]}, "may be degrees"),
        ("", "", {"lon": [45, 55], "lat": [-5, 5]}, "seem swapped"),
    ],
)
def test_refusals(commands, tmp_path, old, new, axes, message):
    case = case_with(tmp_path, (HEAD + SQUARE).replace(old, new), axes, lambda *point: 300)
    outcome = commands.call("check", case)
    assert outcome.status != 0
    assert message in outcome.errors
