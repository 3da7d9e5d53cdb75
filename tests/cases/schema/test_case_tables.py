"""The tables of a case: their rules, their translation, and what a resumed run may change."""

import json
import tomllib
import warnings
from contextlib import contextmanager
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

from wg_dolfinx.cases.results.checkpoint import Manifest
from wg_dolfinx.cases.results.continuation import check_continuation
from wg_dolfinx.cases.schema.model import Model
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.cases.setup.size import load_mesh
from wg_dolfinx.errors import InputError, warn

COMM = MPI.COMM_WORLD
# A block on rollers, pressed from above. Each test replaces some of its tables.
BLOCK = """
mesh = { box = [[0, 0], [2, 1]], divisions = [4, 2] }
material = { mu = 4, nu = 0.25 }
boundary = [
  { on = "xmin", displacement = { x = 0 } },
  { on = "ymin", displacement = { y = 0 } },
  { on = "ymax", pressure = 3 },
]
"""
TIME = "time = { end = 10, tolerance = 1e-6 }\n"
FLUID = "material = { mu = 1, bulk = 2, viscosity = 3, relaxes = 'shear', "
SOLID = "material = { mu = 1, bulk = 2, "
SNOW = "x [cm],t [min],snow [kPa]\n0,0,0\n200,0,0\n0,1,0.002\n200,1,0.006\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "snow.csv").write_text(SNOW)
    (tmp_path / "depth.csv").write_text("x,z,depth (m)\n0,0,0.5\n2,0,0.5\n")
    (tmp_path / "mu.csv").write_text("y;mu\n0;4\n1;4\n")

    def read(changes="", top=None):
        tables = tomllib.loads(BLOCK)
        if top:
            tables["boundary"][2]["pressure"] = top
        return validate_case(tables | tomllib.loads(changes), tmp_path)

    return read


@contextmanager
def simulate(case):
    simulation = Simulation(case, load_mesh(COMM, case, None)[0])
    with simulation.problem:
        yield simulation


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("mesh = { grid = { x = [0, 1], y = [0, 1] }, divisions = [1, 1] }", "divisions = { x ="),
        ("mesh = { grid = { x = [0, 1], y = [1, 0] } }", "mesh.grid.y: .*must rise"),
        (
            "mesh.grid = { x = [0, 1], y = [0, 1] }\nmesh.divisions = { x = [1, 2], y = 1 }",
            "1 layer",
        ),
        ("mesh = { box = [[0, 0], [1, 1]], divisions = { x = 1, y = 1 } }", "a list of 2"),
        ("material = { mu = 1, nu = 0.51 }", "at most 0.5"),
        (FLUID + "moduli = 'long term' }", "no long-term shear modulus"),
        (FLUID + "kelvin = { mu = 1 } }", r"kelvin\[1\].viscosity: is required"),
        (SOLID + "prony = { time = 1 }, kelvin = { mu = 1, viscosity = 1 } }", "conflict"),
        (SOLID + "power_law = { rate = 1, stress = 1, exponent = 0.5 } }", "at least 1"),
        (SOLID + "wlf = { reference = 1, c1 = 1, c2 = 1 } }", "nothing to shift"),
        ("boundary = { pressure = 1 }", "needs one of on, at"),
        ("boundary = { at = [0, 0], pressure = 1 }", "at takes a displacement or a force"),
        ("boundary = { at = 0.5, force = [0, 1] }", "at: must be a point"),
        ("boundary = { at = 'tip', displacement = { normal = 0 } }", "no normal"),
        ("boundary = { on = 1, force = [0, 'x'] }", "force is a total"),
        ("boundary = { on = 1, spring = { x = -1 } }", r"\[1\].spring.x: must be positive"),
        ("boundary = { on = 1, spring = 't' }", "spring: cannot depend on t"),
        ("boundary = { on = 1, spring = 1, amplitude = [[0, 1]] }", "no amplitude"),
        ("fault = { on = 1, slip = [1, 0] }", r"fault\[1\]: a vector slip needs side"),
        ("fault = { on = 1, slip = { reverse = 1 }, side = [0, 1] }", "needs no side"),
        ("fault = { on = 1, slip = { revers = 1 } }", "slip: .*Did you mean 'reverse'"),
        ("buoyancy = { gravity = [0, -1] }", r"material\[1\].density: is required"),
        ("temperature = { value = -20 }", 'absolute zero.*temperature = "degC"'),
        ("time = { end = 1, step = 1, max_step = 1 }", "step and max_step conflict"),
        ("time = { end = 1, tolerance = 0.1, max_step = 1e-9 }", "max_step.*limit"),
        ("output = { every = 1 }", r"output.every: this case has no \[time\]"),
        (TIME + "output.times = { from = 11, per_decade = 1 }", "11 is not between"),
        (TIME + "output.times = { from = 1e-300, per_decade = 1000 }", "limit"),
        (TIME + "output.times = { per_decade = 1 }", "output.times.from: is required"),
        (TIME + "frequency.values = 1", "time and frequency conflict"),
        ("frequency = { from = 1, to = 2 }", "all of from, to and per_decade"),
        ("frequency = { from = 2, to = 1, per_decade = 1 }", "is below"),
        ("frequency.values = 1\nload.body_force = [0, 't']", r"body_force\[2\]: must not vary"),
        (
            SOLID + "power_law = { rate = 1, stress = 1, exponent = 3 } }\nfrequency.values = 1",
            r"material\[1\].power_law: is not linear",
        ),
        ("solver.method = 'iterate'", "Did you mean 'iterative'"),
        ("data.sin = 'snow.csv'", "data: sin: cannot be a name"),
        ("data.ice = 'snow.csv'", "no column 'ice'"),
        ("data.snow = { file = 'snow.csv', outside = 'zero' }", "data.snow.outside: must be"),
        ("data.snow = { file = 'snow.csv', checksum = '0' }", "does not match"),
        ("data.snow = 'snow.csv'\nmaterial = { E = 'snow', nu = 0 }", "on t, but the data 'snow'"),
        ("data.depth = 'depth.csv'\nmaterial = { E = 'depth', nu = 0 }", "E: needs .* stress"),
        ("data.depth = 'depth.csv'\nmaterial = { E = 'dept', nu = 0 }", "Did you mean 'depth'"),
        ("data.depth = 'depth.csv'\ntime = { end = 'depth', step = 1 }", "must be a number"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_mistake_is_named(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(changes)


def test_logarithmic_times_and_frequencies_end_exactly(read):
    times = read(TIME + "output.times = { from = 0.001, per_decade = 2 }").output_times
    assert times[1::2] == [0.001, 0.01, 0.1, 1, 10]
    assert times == pytest.approx([0, *np.geomspace(0.001, 10, 9)], rel=1e-14)
    assert read(TIME + "output.times = { from = 3, per_decade = 1 }").output_times == [0, 3, 10]
    assert read(TIME + "output.times = { from = 10, per_decade = 1 }").output_times == [0, 10]
    sweep = read("frequency = { from = '10 mHz', to = 2, per_decade = 1 }").frequency
    assert sweep.frequencies == [0.01, 0.1, 1, 2]


@pytest.mark.parallel
def test_a_static_case_on_a_graded_box_gives_the_elastic_response(read):
    case = read(
        "mesh.grid = { x = [0, 0.5, 2], y = [0, 1] }\nmesh.divisions = { x = 2, y = [2] }\n"
        "output.probes = { corner = [2, 1] }"
    )
    assert (case.end, case.output_times, case.stepping) == (0, [0], {})
    with simulate(case) as simulation:
        assert simulation.named_mesh.num_cells == 16
        record = simulation.record(0.0)
    strain = 3 / (2 * 4) * np.array([0.25, -0.75])
    assert record["probes"]["corner"][:2] == pytest.approx(strain * [2, 1], abs=1e-10)
    assert record["reactions"]["ymin"] == pytest.approx([0, 6], abs=1e-10)


@pytest.mark.parallel
def test_a_load_from_a_table(read):
    case = read(TIME + "data.snow = 'snow.csv'", top="2 * snow")
    with simulate(case) as simulation:
        assert simulation.warnings == case.warnings
        simulation.problem.advance(case.end, **case.stepping)
        # The mean of 2 and 6 Pa, a sixth of the way in time, twice, over 2 m.
        assert simulation.balance()["reactions"]["ymin"][1] == pytest.approx(4 / 6 * 2 * 2)
    beyond = read("time = { end = 61, step = 61 }\ndata.snow = 'snow.csv'", top="snow")
    with pytest.raises(InputError, match=r"boundary\[3\].*'snow' does not cover"), simulate(beyond):
        pass


def test_a_table_in_other_units_is_converted(read):
    case = read("data.snow = 'snow.csv'")
    assert case.data["snow"].content.grid.at(x=1, t=10) == pytest.approx(4 / 6)
    assert "data.snow: numbers in cm, min, kPa were converted" in case.warnings[0]
    case = read("data.snow = 'snow.csv'\nunits = { length = 'mm', stress = 'MPa', time = 'h' }")
    assert case.data["snow"].content.grid.at(x=2000, t=1 / 60) == pytest.approx(6e-6)
    assert case.warnings == []


@pytest.mark.parallel
def test_data_in_a_condition(read):
    case = read("data.depth = 'depth.csv'\ndata.snow = 'snow.csv'")
    places = case.translation(load_mesh(COMM, case, None)[0]).places
    by_data, by_number = (places.zone([text], "region", True) for text in ("y < depth", "y < 0.5"))
    assert by_data.chosen.tolist() == by_number.chosen.tolist()
    with pytest.raises(InputError, match="the data 'snow' does"):
        places.zone(["y < snow"], "region", True)
    case = read("data.depth = 'depth.csv'\nmesh = { box = [[0, 0], [3, 1]], divisions = [3, 2] }")
    with pytest.raises(InputError, match="'depth' does not cover"):
        case.translation(load_mesh(COMM, case, None)[0]).places.zone(["y < depth"], "region", True)


def test_the_times_of_an_amplitude_file_are_converted_only_with_units(read, tmp_path):
    (tmp_path / "a.csv").write_text("time [yr],factor\n0,0\n500,1\n")
    load = "load = { body_force = [0, 1], amplitude = 'a.csv' }\n"
    assert read(load).load[0].amplitude == [[0, 0], [500, 1]]
    assert read(load + "units.time = 'kyr'").load[0].amplitude == [[0, 0], [0.5, 1]]


def test_units_in_a_data_file_that_cannot_be_used(read, tmp_path):
    (tmp_path / "a.csv").write_text("x [s],a\n0,1\n1,1\n")
    with pytest.raises(InputError, match=r"a\.csv: x: needs the dimension length"):
        read("data.a = 'a.csv'")
    (tmp_path / "a.csv").write_text("x,a [widgets]\n0,1\n1,1\n")
    assert "'widgets' is unknown" in read("data.a = 'a.csv'").warnings[0]


def test_an_axisymmetric_mesh_sets_the_model(read):
    mesh = replace(load_mesh(COMM, read(), None)[0], axisymmetric=True)
    assert read().on_mesh(mesh).model.plane == "axisymmetric"
    with pytest.raises(InputError, match=r"model\.plane: the mesh has axisymmetric elements"):
        Simulation(read("model.plane = 'strain'"), mesh)


def test_doubts_are_gathered_once_and_other_warnings_pass(read, monkeypatch):
    monkeypatch.setattr(Model, "translate", lambda *_: warn(COMM, "in the set-up"))
    case = read()
    simulation = Simulation(case, replace(load_mesh(COMM, case, None)[0], warnings=["in the mesh"]))
    with simulation.problem, pytest.warns(RuntimeWarning) as passed, simulation.gathering():
        for message in "in a step", "in the set-up", "in a step":
            warn(COMM, message)
        warnings.warn("another", RuntimeWarning, stacklevel=1)
    assert simulation.warnings == ["in the mesh", "in the set-up", "in a step"]
    assert [str(warning.message) for warning in passed] == ["another"]


def resume(before, after):
    stored = json.loads(json.dumps(before.model_dump(exclude_none=True)))
    check_continuation(after, "mesh", Manifest(mesh="mesh", case=stored, time=before.end))


FAULT = "fault = { on = 1, slip = { reverse = 1 }, amplitude = [[0, 1], [10, 1], [11, 2]] }\n"


@pytest.mark.parametrize(
    ("before", "after", "changed"),
    [
        ("", TIME + "model.plane = 'strain'\nsolver.method = 'direct'", None),
        ("", "material = { mu = '0.004 kPa', nu = 0.25, moduli = 'instantaneous' }", None),
        ("", "units.length = 'mm'\ndata.snow = 'snow.csv'", None),
        ("units.length = 'km'", "units.length = 'kilometers'", None),
        (TIME + FAULT, TIME + FAULT.replace("[11, 2]", "[11, 3]"), None),
        (TIME + FAULT, TIME + FAULT.replace("reverse", "opening"), r"fault\[1\].slip.reverse"),
        (TIME, TIME + FAULT, "fault"),
        (TIME, "", "time.end"),
        ("", "frequency.values = 1", "frequency"),
        ("units.length = 'km'", "", "units.length"),
        ("temperature.value = 9", "temperature.value = 8", "temperature.value"),
        ("temperature.value = 9", "temperature.value = 9\nunits.temperature = 'degC'", "units.t"),
        ("data.mu = 'mu.csv'", "data.mu = { file = 'mu.csv', outside = 0 }", "data.mu"),
    ],
)
def test_what_a_resumed_run_may_change(read, before, after, changed):
    if changed is None:
        resume(read(before), read(after))
    else:
        with pytest.raises(InputError, match=f"^{changed}"):
            resume(read(before), read(after))


def test_resuming_compares_the_numbers_in_a_data_file_and_not_its_name(read, tmp_path):
    before = read("data.snow = 'snow.csv'", top="snow")
    (tmp_path / "snow.csv").unlink()
    (tmp_path / "new.csv").write_text(SNOW.replace(",", ";"))
    resume(before, read("data.snow = 'new.csv'", top="snow"))
    (tmp_path / "new.csv").write_text(SNOW.replace("0.006", "0.007"))
    with pytest.raises(InputError, match=r"data\.snow: changed"):
        resume(before, read("data.snow = 'new.csv'", top="snow"))
