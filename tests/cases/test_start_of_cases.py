"""`[time] start` moves every time that a case states or reports."""

import numpy as np
import pytest
from command_runs import BLOCK, Commands, field_times, read_probes, read_summary, write_case

from wg_dolfinx.cases.results.probe_plot import draw_probes
from wg_dolfinx.cases.schema.output import Output

PAST = BLOCK.replace("[[0, 1], [1, 1], [1, 0]]", "[[-2, 1], [-1, 1], [-1, 0]]").replace(
    "end = 2", "start = -2\nend = 0"
)


@pytest.fixture
def commands(tmp_path, capsys, monkeypatch):
    return Commands(tmp_path, capsys, monkeypatch)


def test_a_resumed_run_in_the_past_equals_the_run_from_zero(commands):
    from_zero = commands.solve(BLOCK, folder="from_zero")
    commands.solve(PAST.replace("end = 0", "end = -1.25"))
    case = commands.solve(PAST, "--resume")

    times = [-2 + index / 4 for index in range(9)]
    assert [time for time, name in read_probes(case).keys if name == "corner"] == times
    assert field_times(case) == times
    assert read_summary(case)["time"] == 0
    assert not read_summary(case)["warnings"]
    np.testing.assert_allclose(read_probes(case).values, read_probes(from_zero).values, atol=1e-12)

    for old, new, key in [
        ("start = -2", "start = -3", "time.start"),
        ("[[-2, 1],", "[[-2, 0.5],", "boundary[3].amplitude"),
    ]:
        write_case(case.parent, PAST.replace(old, new))
        assert f"{key}: changed" in commands.call("run", case, "--resume").errors


def test_check_tells_the_times_and_warns_of_a_lost_history(commands, tmp_path):
    outcome = commands.call("check", write_case(tmp_path, PAST))
    assert "Output times: 9, from -2 to 0" in outcome.output
    assert "at time -2" in outcome.output
    assert "Warning" not in outcome.output + outcome.errors

    lost = PAST.replace("start = -2\nend = 0", "end = 2")
    outcome = commands.call("check", write_case(tmp_path, lost))
    assert "from -2 to -1, but the run goes from 0 to 2" in outcome.output + outcome.errors


def test_a_warning_goes_when_the_resumed_run_reaches_the_history(commands):
    late = BLOCK.replace("[[0, 1], [1, 1], [1, 0]]", "[[1, 0], [2, 1]]")
    case = commands.solve(late.replace("end = 2", "end = 0.5"))
    assert "sees none of it" in read_summary(case)["warnings"][0]
    commands.solve(late, "--resume")
    assert not read_summary(case)["warnings"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("end = 0", "end = -2", "end = -2 must be after start = -2"),
        ("step = 0.05", "step = 0.3", "does not divide end - start = 2"),
        ("every = 0.25", "every = 3", "longer than time.end - time.start = 2"),
        ("every = 0.25", "times = [-3]", "-3 is not between time.start = -2 and time.end = 0"),
        ("every = 0.25", "times = { from = -2, per_decade = 1 }", "must be after the start, -2"),
    ],
)
def test_times_that_do_not_suit_the_start_are_refused(commands, tmp_path, old, new, words):
    outcome = commands.call("check", write_case(tmp_path, PAST.replace(old, new)))
    assert outcome.status != 0
    assert words in outcome.errors


def test_output_times_are_the_decimals_that_the_user_means():
    assert Output(every=0.1).times_until(0.1, start=-0.3) == [-0.3, -0.2, -0.1, 0, 0.1]
    assert Output().times_until(0.0, start=-21.0) == [-21, 0]
    by_decades = Output(times={"from": 2011.21, "per_decade": 1})
    assert by_decades.times_until(2020.0, start=2011.2) == [2011.2, 2011.21, 2011.3, 2012.2, 2020]


def test_a_logarithmic_axis_counts_from_the_start_and_has_the_users_times():
    times = [-21, -20.99, -20.9, -20, -11]
    records = [{"time": time, "probes": {"a": [1.0] * 9}} for time in times]
    panel = draw_probes(records, dim=2, units={}).axes[-1]
    labels = [label.get_text().replace("\N{MINUS SIGN}", "-") for label in panel.get_xticklabels()]
    assert labels == ["-21", "-20.99", "-20.9", "-20", "-11"]
    gaps = np.diff(panel.xaxis.get_transform().transform(np.array(times)))
    np.testing.assert_allclose(gaps, gaps[0])
