"""An amplitude's CSV file is read as people save it, or is refused. It is never misread.

An *amplitude* is a load's factor in time, given as rows of (time, factor).
"""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.cases.data.amplitude import read_amplitude
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import UnitSystem

ROWS = [(0, 0), (0.5, 1.25), (1500, -0.1)]


def rows_in(path):
    return read_amplitude(path, UnitSystem()).rows


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,1.25\n1500,-0.1",
        "Test 7, März 2024\r\n\r\nZeit [s];Faktor\r\n0;0\r\n;\r\n0,5;1,25\r\n1.500;-0,1\r\n",
        'sep=,\ntime,factor\n"0","0"\n"0,5","1,25"\n"1 500","−0,1"\n',
        't,f,\n0, 0,\n.5, 125%,\n"1,500.0", -1E-1,\n',
        "\t0\t0\n\t0,5\t1,25\n\t1,5e3\t-0,1\n",
        "# time factor\n0   0\n0.5   1.25\n1500   -0.1\n",
        "time,factor,note\n0,0,start\n0.5,1.25,\n1500,-0.1,step 3\n",
        "factor,time\n0,0\n1.25,0.5\n-0.1,1500\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_amplitude_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert rows_in(tmp_path / "a.csv") == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0;0\n1,500;1\n", "line 2: '1,500' is ambiguous"),
        ("0;0\n0,5;1.25\n", "line 2: '1.25' is ambiguous"),
        ("0,0\n0,5,1,25\n", "line 2 must hold two"),
        ("0,0,0,0\n0,5,1,25\n", "decimal commas"),
        ("t,f\n0,O\n1,1\n", "line 2 must hold a finite number in column 'f'"),
        ("t,f\n0,0\n1,\n2,1\n", "line 3 must hold a finite"),
        ("0,0\n1,nan\n", "line 2 must hold a finite"),
        ("", "no row"),
    ],
)
def test_a_doubtful_amplitude_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv: .*{message}"):
        rows_in(tmp_path / "a.csv")


SEVEN_DIGITS = st.floats(-1e12, 1e12).map(lambda number: float(f"{number:.7g}"))
# Each is a delimiter, followed by a decimal mark.
CONVENTIONS = [",.", ";,", ";.", "\t,", "\t.", " .", " ,"]


@given(
    rows=st.lists(st.tuples(SEVEN_DIGITS, SEVEN_DIGITS), min_size=1, max_size=5),
    convention=st.sampled_from(CONVENTIONS),
)
def test_an_amplitude_is_read_exactly_or_called_ambiguous(tmp_path_factory, rows, convention):
    delimiter, decimal_mark = convention
    lines = []
    for row in rows:
        cells = [repr(number).replace(".", decimal_mark) for number in row]
        lines.append(delimiter.join(cells))
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_text("\n".join(lines))

    try:
        assert rows_in(path) == rows
    except InputError as error:
        assert "ambiguous" in str(error)
