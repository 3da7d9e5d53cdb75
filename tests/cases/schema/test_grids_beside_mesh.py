"""A grid that misses the mesh must not pass unnoticed under its rule for `outside`.

The fixture `read` gives a block that reaches from (0, 0) to (2, 1).
"""

import pytest
from block_case import mesh_of

from wg_dolfinx.errors import AccuracyWarning


@pytest.fixture
def translate(read, tmp_path):
    def translate(table, changes=""):
        (tmp_path / "p.csv").write_text(table)
        case = read("data.p = { file = 'p.csv', outside = 'nearest' }\n" + changes)
        case.translation(mesh_of(case))

    return translate


@pytest.mark.parametrize(
    ("table", "changes", "extent"),
    [
        ("x,p\n5e5,1\n6e5,2", "", "x from 500000 to 600000 and the mesh from 0 to 2"),
        ("depth,p\n0,1\n3,2", "", "y from -3 to 0 and the mesh from 0 to 1"),
        (
            "lon,height,p\n-1,7,1\n1,7,1\n-1,9,2\n1,9,2",
            "coordinates = { origin = [0, 0], section = 90 }",
            "z from 7 to 9 and the mesh from 0 to 1",
        ),
    ],
)
def test_a_grid_that_misses_the_mesh_gets_a_warning(translate, table, changes, extent):
    with pytest.warns(AccuracyWarning, match=extent):
        translate(table, changes)


def test_one_that_covers_a_part_gets_none(translate, recwarn):
    translate("x,p\n1.9,1\n5,2")
    assert not recwarn
