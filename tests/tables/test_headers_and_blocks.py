"""Each name and unit of a header goes to its own column, also in a file of several blocks."""

import numpy as np
import pytest

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.blocks import read_blocks
from wg_dolfinx.tables.columns import read_columns


def is_expected(heading):
    return heading.name in ("freq", "G'", 'G"')


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "a.txt").write_text(text, encoding="utf-8")
        return tmp_path / "a.txt"

    return saved


def names_and_units(table):
    return [(heading.name, heading.unit) for heading in table.headings]


@pytest.mark.parametrize(
    "text",
    [
        'freq\ttan\tG"\nrad/s\t\tPa\n1\t2\t3',
        '\tfreq\ttan\tG"\n\trad/s\t\tPa\n\t1\t2\t3',
        'freq\t\ttan\tG"\nrad/s\t-\tPa\n1\t2\t\t3',
        'freq    tan    G"\nrad/s          Pa\n1 2 3',
        'freq\ttan\tG"\nrad/s\t\tPa\n1 2 3',
        'freq [rad/s],tan,G"\n-,-,Pa\n1,2,3',
        'freq,tan,G"\nset,measured,measured\nrad/s,,Pa\n1,2,3',
        # The header is longer than the rows.
        'freq\ttan\tG"\tT\tforce\nrad/s\t-\tPa\tK\tN\n  1   2   3',
        # A label stands above no column.
        'Interval data:\tfreq\ttan\tG"\n\t[rad/s]\t[1]\t[Pa]\n1\t2\t3',
    ],
)
def test_each_unit_goes_to_its_column(saved, text):
    table = read_columns(saved(text), is_expected)
    assert names_and_units(table) == [("freq", "rad/s"), ("tan", ""), ('G"', "Pa")]
    assert table.values([0, 1, 2]).tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("freq tan G'\nrad/s Pa\n1 2 3", "line 2 has 2 unit.* for 3 columns"),
        ("freq\t\ttan\tG'\nrad/s\tPa\n1\t2\t3", "line 2 has 2 unit.* for 3 columns"),
        ("Data\tfreq\tG'\n\trad/s\tPa\n1\t2", "rows are short.*'Data'"),
        ("angular freq G'\n1 2", "line 2 has 2 cells, but the header has 3"),
        ("freq [Hz],G'\nrad/s,Pa\n1,2", "has the unit 'Hz', but the row below it has 'rad/s'"),
    ],
)
def test_a_header_that_cannot_be_matched_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_columns(saved(text), is_expected)


def test_gaps_are_read_only_if_asked_for(saved):
    table = read_columns(saved("freq,G'\n1,2\n2,---\n3,\n4,NaN\n5,6"), is_expected)
    np.testing.assert_equal(table.values([1], gaps=True), [[2, np.nan, np.nan, np.nan, 6]])
    with pytest.raises(InputError, match="line 3 must hold a finite number"):
        table.values([1])


BLOCKS = """\
2024,5,1
Temperature,20
freq,G'
Hz,Pa
1,10
2,20
25 °C
1,11
Temperature,30
Step,cooling
1,12
Interval:,4,1
G',freq
kPa,rad/s
13,1
G',freq
14,1
End
"""


def test_blocks_have_their_own_titles_and_headers(saved):
    blocks = read_blocks(saved(BLOCKS), is_expected)
    assert [block.titles for block in blocks] == [
        ["2024,5,1", "Temperature,20"],
        ["25 °C"],
        ["Temperature,30", "Step,cooling"],
        ["Interval:,4,1"],
        [],
    ]
    first, second = [("freq", "Hz"), ("G'", "Pa")], [("G'", "kPa"), ("freq", "rad/s")]
    assert list(map(names_and_units, blocks)) == 3 * [first] + 2 * [second]
    rows = np.hstack([block.values([0, 1]) for block in blocks]).T.tolist()
    assert rows == [[1, 10], [2, 20], [1, 11], [1, 12], [13, 1], [14, 1]]


@pytest.mark.parametrize("damaged", ["O.5,3", "0.5,x", "NaN,3", ",3", "0.5", "1,x"])
def test_a_damaged_row_is_not_taken_for_a_title(saved, damaged):
    (block,) = read_blocks(saved(f"freq,G'\n1,2\n{damaged}\n3,4\n5,6"), is_expected)
    with pytest.raises(InputError, match="line 3 must hold a finite number"):
        block.values([0, 1])


def test_a_word_in_the_first_of_many_columns_is_no_title(saved):
    (block,) = read_blocks(saved("freq,G',T\n1,2,3\nabout 2,3,3\n3,4,3"), is_expected)
    assert block.texts(0) == ["1", "about 2", "3"]


def test_a_later_block_of_other_quantities_keeps_its_header(saved):
    _, other = read_blocks(saved("freq,G'\n1,2\ngap [mm],stress [Pa]\n3,4"), is_expected)
    assert names_and_units(other) == [("gap", "mm"), ("stress", "Pa")]


def test_a_damaged_row_above_a_header_is_no_setting(saved):
    first, _ = read_blocks(saved("freq,G'\n1,2\n2,2\nabout 5,3\nfreq,G'\n6,4"), is_expected)
    assert first.texts(0) == ["1", "2", "about 5"]


def test_two_other_names_are_a_header(saved):
    _, other = read_blocks(saved("freq,G'\n1,2\n\nposition,thickness\n3,4"), is_expected)
    assert names_and_units(other) == [("position", ""), ("thickness", "")]


@pytest.mark.parametrize("unit", ["_rad_per_s", " rad/s", " in rad/s", " / rad/s", ", rad/s"])
def test_radians_per_second_end_a_name(saved, unit):
    table = read_columns(saved(f"freq{unit};G'\n1;2"), is_expected)
    assert names_and_units(table)[0] == ("freq", "rad/s")
