"""Which tables of a case may change when a run resumes from its checkpoint.

The fixture `read` gives a block on rollers under pressure, with some of its tables replaced.
"""

import json

import pytest
from block_case import SNOW, TIME

from wg_dolfinx.cases.results.checkpoint import Manifest
from wg_dolfinx.cases.results.continuation import check_continuation
from wg_dolfinx.errors import InputError

# Its amplitude is constant up to time 10, which is the end of `TIME`.
FAULT = "fault = { on = 1, slip = { reverse = 1 }, amplitude = [[0, 1], [10, 1], [11, 2]] }\n"


def resume(before, after):
    """Check the case `after` against a checkpoint from the end of the case `before`."""
    stored = json.loads(json.dumps(before.model_dump(exclude_none=True)))
    check_continuation(after, "mesh", Manifest(mesh="mesh", case=stored, time=before.end))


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
    """`changed` is the key that the error must name, or None if the run may resume."""
    if changed is None:
        resume(read(before), read(after))
    else:
        with pytest.raises(InputError, match=f"^{changed}"):
            resume(read(before), read(after))


def test_resuming_compares_the_numbers_in_a_data_file_and_not_its_name(read, tmp_path):
    before = read("data.snow = 'snow.csv'", pressure="snow")
    (tmp_path / "snow.csv").unlink()
    (tmp_path / "new.csv").write_text(SNOW.replace(",", ";"))
    resume(before, read("data.snow = 'new.csv'", pressure="snow"))
    (tmp_path / "new.csv").write_text(SNOW.replace("0.006", "0.007"))
    with pytest.raises(InputError, match=r"data\.snow: changed"):
        resume(before, read("data.snow = 'new.csv'", pressure="snow"))


@pytest.mark.parametrize(
    ("plain", "stated"),
    [
        ("y,p\n0,1\n2,3", "# y_positive: down\ny,p\n0,1\n2,3"),
        ("t [d],p\n0,1\n730,3", "# t_calendar: noleap\nt [d],p\n0,1\n730,3"),
        ("x,p\n0,1\n2,3", "x,p [Kilopascals]\n0,1\n2,3"),
    ],
)
def test_the_advice_undoes_what_a_checkpoint_did_not_know_of_a_file(read, tmp_path, plain, stated):
    entry = "units.time = 'yr'\n[data.p]\nfile = 'p.csv'\n"
    (tmp_path / "p.csv").write_text(plain)
    before = read(entry)
    (tmp_path / "p.csv").write_text(stated)
    resume(before, read(entry + first_fix(before, read(entry))))


def test_so_it_does_for_an_amplitude(read, tmp_path):
    entry = "units.time = 'yr'\n" + TIME + "[load]\nbody_force = [0, 1]\n[load.amplitude]\n"
    entry += "file = 'a.csv'\n"
    (tmp_path / "a.csv").write_text("time,factor\n0,0\n10,1")
    before = read(entry)
    (tmp_path / "a.csv").write_text("time [d],factor\n0,0\n10,1")
    resume(before, read(entry + first_fix(before, read(entry))))


def first_fix(before, after):
    """The first key that the refusal to resume says to add."""
    with pytest.raises(InputError, match="earlier version") as refusal:
        resume(before, after)
    return str(refusal.value).split(", add ")[1].split(". ")[0]
