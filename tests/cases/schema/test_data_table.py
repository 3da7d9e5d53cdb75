"""Data files and amplitude files in a case: their values, their units and their extent.

The fixture `read` gives a block on rollers under pressure, with some of its tables replaced.
"""

import pytest
from block_case import TIME, mesh_of, simulate

from wg_dolfinx.errors import InputError


@pytest.mark.parallel
def test_a_load_from_a_table(read):
    case = read(TIME + "data.snow = 'snow.csv'", pressure="2 * snow")
    with simulate(case) as simulation:
        assert simulation.warnings == case.warnings
        simulation.problem.advance(case.end, **case.stepping)
        # At 10 s the mean snow is a sixth of 4 Pa. The load is twice that, on a top 2 m wide.
        assert simulation.reactions_and_energies()["reactions"]["ymin"][1] == pytest.approx(
            4 / 6 * 2 * 2
        )

    # The file ends at 60 s.
    beyond = read("time = { end = 61, step = 61 }\ndata.snow = 'snow.csv'", pressure="snow")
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
    places = case.translation(mesh_of(case)).places
    by_data = places.zone(["y < depth"], "region", needs_whole=True)
    by_number = places.zone(["y < 0.5"], "region", needs_whole=True)
    assert by_data.chosen.tolist() == by_number.chosen.tolist()
    with pytest.raises(InputError, match="the data 'snow' does"):
        places.zone(["y < snow"], "region", needs_whole=True)

    # This mesh is wider than the file's grid.
    case = read("data.depth = 'depth.csv'\nmesh = { box = [[0, 0], [3, 1]], divisions = [3, 2] }")
    places = case.translation(mesh_of(case)).places
    with pytest.raises(InputError, match="'depth' does not cover"):
        places.zone(["y < depth"], "region", needs_whole=True)


def test_units_in_a_data_file_that_cannot_be_used(read, tmp_path):
    (tmp_path / "a.csv").write_text("x [s],a\n0,1\n1,1\n")
    with pytest.raises(InputError, match=r"a\.csv: x \[s\]: needs the dimension length"):
        read("data.a = 'a.csv'")

    (tmp_path / "a.csv").write_text("x,a [widgets]\n0,1\n1,1\n")
    with pytest.raises(InputError, match=r'widgets.*units = \{ a = "'):
        read("data.a = 'a.csv'")
    with pytest.raises(InputError, match="must name each column"):
        read("data.a = { file = 'a.csv', units = 'kPa' }")
    case = read("data.a = { file = 'a.csv', units = { a = 'kPa' } }")
    assert case.data["a"].content.values.tolist() == [1000, 1000]
