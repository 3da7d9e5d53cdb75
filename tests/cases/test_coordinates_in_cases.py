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
BODY = """\
[mesh]
box = {box}
divisions = {divisions}
[[material]]
E = "30 * (p + 5000)"
nu = 0.25
expansion = 1e-5
[[boundary]]
on = "xmin"
displacement = {fixed}
[[boundary]]
on = "ymax"
pressure = "p"
[temperature]
value = "p"
initial = 0
[output]
probes = {{ site = {site} }}
"""
SQUARE = BODY.format(box=[[-50, -50], [50, 0]], divisions=[2, 1], site=[30, -20], fixed=[0, 0])
CUBE = BODY.format(
    box=[[-50, -50, -50], [50, 0, 0]], divisions=[1, 1, 1], site=[30, -20, -10], fixed=[0, 0, 0]
)
ALONG_X = np.linspace(-50, 50, 21)
ALONG_Y = np.linspace(-50, 0, 11)
GLOBE = {"lon": np.arange(0, 360, 10), "lat": np.arange(-90, 91, 10)}


@pytest.fixture
def commands(tmp_path, capsys, monkeypatch):
    return Commands(tmp_path, capsys, monkeypatch)


def case_with(tmp_path, text, axes, function, folder="case"):
    """Write a case, and its data p as a function of some axes."""
    case = write_case(tmp_path / folder, text)
    rows = [(*point, function(*point)) for point in itertools.product(*axes.values())]
    header = ",".join([*axes, "p"])
    np.savetxt(case.parent / "p.csv", rows, delimiter=",", header=header, comments="")
    return case


def ramp(lon, lat, depth=0):
    """Data that are linear in each coordinate, also across Greenwich."""
    return 300 + 50 * np.clip((lon + 180) % 360 - 180, -10, 10) + 70 * (lat - 50) + depth


def ramp_at(east, north, depth=0):
    """The same, at some kilometres from the origin."""
    azimuth = np.degrees(np.arctan2(east, north))
    lon, lat, _ = GEODESICS.fwd(-0.2, 50, azimuth, 1e3 * np.hypot(east, north))
    return ramp(lon, lat, depth)


DEEP = {"lon": GLOBE["lon"], "lat": [40, 50, 60], "depth [km]": [0, 100]}
# Each has the text after `origin`, the axes in degrees, and the same data in the mesh's terms.
BODIES = {
    "map": ("", SQUARE, GLOBE, {"x [km]": ALONG_X, "y [km]": ALONG_Y}, ramp_at),
    "section": (
        "section = 30",
        SQUARE,
        DEEP,
        {"x [km]": ALONG_X, "y [km]": [-100, 0]},
        lambda x, y: ramp_at(x / 2, x * 3**0.5 / 2, -y),
    ),
    "section under gravity": (
        "",
        SQUARE.replace("nu =", "density = '3000 kg/m^3'\nnu =")
        + "[buoyancy]\ngravity = [0, '-10 m/s^2']\nterms = 'interfaces'\n",
        DEEP,
        {"x [km]": ALONG_X, "y [km]": [-100, 0]},
        lambda x, y: ramp_at(x, 0, -y),
    ),
    "solid": (
        "",
        CUBE,
        DEEP,
        {"x [km]": ALONG_X, "y [km]": ALONG_Y, "z [km]": [-100, 0]},
        lambda x, y, z: ramp_at(x, y, -z),
    ),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("map", marks=pytest.mark.thorough),
        pytest.param("section", marks=pytest.mark.thorough),
        pytest.param("section under gravity", marks=pytest.mark.slow),
        pytest.param("solid", marks=pytest.mark.slow),
    ],
)
def test_degrees_give_the_results_of_a_fine_grid_in_lengths(commands, tmp_path, name):
    section, body, degrees, lengths, in_lengths = BODIES[name]
    text = HEAD.replace("[data]", f"{section}\n[data]") + body
    case = case_with(tmp_path, text, degrees, ramp)
    expected = case_with(tmp_path, text, lengths, in_lengths, folder="expected")
    for path in case, expected:
        outcome = commands.call("run", path)
        assert outcome.status == 0, outcome.errors
        assert "warning" not in (outcome.output + outcome.errors).lower()
    assert read_probes(case).values == pytest.approx(read_probes(expected).values, rel=1e-4)


@pytest.mark.thorough
def test_a_mesh_that_misses_its_grid_gets_a_warning_if_a_number_holds_outside(commands, tmp_path):
    text = HEAD.replace('"p.csv"', '{ file = "p.csv", outside = 300 }') + SQUARE
    case = case_with(tmp_path, text, {"lon": [45, 55], "lat": [-5, 5]}, ramp)
    outcome = commands.call("check", case)
    assert outcome.status == 0
    assert "wholly outside the grid" in " ".join((outcome.output + outcome.errors).split())


@pytest.mark.thorough
def test_resuming_notices_changed_coordinates(commands, tmp_path):
    text = HEAD + SQUARE + "[time]\nend = 1\nstep = 1\n"
    case = case_with(tmp_path, text, GLOBE, ramp)
    assert commands.call("run", case).status == 0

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
