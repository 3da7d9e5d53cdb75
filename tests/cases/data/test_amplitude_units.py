"""The unit of time that an amplitude's header states."""

import pytest

from wg_dolfinx.cases.data.amplitude import read_amplitude


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("", None),
        ("time,factor\n", None),
        ("Time series (draft)\n", None),
        ("Test 7, run 2\ntime [yr],factor [-]\n", "yr"),
        ("t,factor\nmin,-\n", "min"),
    ],
)
def test_the_unit_of_an_amplitudes_time(tmp_path, header, unit):
    (tmp_path / "a.csv").write_text(header + "0,1\n2,3\n")
    assert read_amplitude(tmp_path / "a.csv") == ([(0, 1), (2, 3)], unit)
