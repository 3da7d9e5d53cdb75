"""`check` names the slip in a map, and says that a glass is frozen."""

from pathlib import Path

import pytest

from wg_dolfinx.cli import main

CASES = Path(__file__).parent / "right_values" / "mechanics"

pytestmark = pytest.mark.thorough


def test_the_slip_in_a_map_is_called_left_lateral(capsys):
    assert main(["check", str(CASES / "strike_slip_in_map_view.toml")]) == 0
    assert "0.01, 0 (left_lateral, opening)" in capsys.readouterr().out


def test_a_glass_is_called_frozen_and_no_unit_is_blamed(tmp_path, capsys):
    case = tmp_path / "case.toml"
    case.write_text((CASES / "wlf_cold_cycle.toml").read_text().replace('"150 - 0.1 * t"', "20"))
    assert main(["check", str(case)]) == 0
    printed = capsys.readouterr().out
    assert "frozen: it does not relax" in printed
    assert "Check the units" not in printed
