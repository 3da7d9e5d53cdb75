"""Case files and amplitude tables, clean, as people save them, and with mistakes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.cases.data.amplitude import read_amplitude
from wg_dolfinx.cases.results.probes import csv_rows
from wg_dolfinx.cases.setup.reading import read_case, validate_case
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import find_name

CASE = """\
[mesh]
box = [[0, 0], [2, 1]]
divisions = [4, 2]
[[material]]
region = "croûte"
mu = 3
lambda = "2 + x"
viscosity = 10
relaxes = "shear"
[[boundary]]
on = "xmin"
displacement = { x = 0 }
[[boundary]]
on = "ymin"
velocity = [0, "t"]
amplitude = [[0, 1], [1, 2]]
[time]
end = 1
step = 0.1
[output]
every = 0.1
probes = { "côté" = [1, 1] }
"""
ROWS = [(0, 0), (0.5, 1.25), (1500, -0.1)]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return read_case(tmp_path / "case.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, encoding):
    assert read(CASE.replace("\n", "\r\n"), encoding) == read(CASE)


def test_keys_and_choices_in_any_letter_case(read):
    text = CASE.replace("[mesh]", "[Mesh]").replace("mu", "MU").replace("shear", "Shear")
    assert read(text) == read(CASE)


def test_whole_numbers_in_quotes_or_with_a_point(read):
    assert read(CASE.replace("[4, 2]", '["4", 2.0]')).mesh.divisions == [4, 2]


def test_the_resolved_case_reads_back(read, tmp_path):
    case = read(CASE)
    assert validate_case(case.model_dump(exclude_none=True), tmp_path) == case


def test_output_times_are_the_decimal_ones(read):
    assert read(CASE).output_times == [index / 10 for index in range(11)]
    assert read(CASE.replace("every = 0.1", "every = 0.4")).output_times == [0, 0.4, 0.8]
    assert read(CASE.replace("every = 0.1", f"every = {1 / 3}")).output_times[-1] == 1
    assert read(CASE.replace("every = 0.1", "times = [1, 0.2, 1]")).output_times == [0, 0.2, 1]
    assert read(CASE.replace("every = 0.1", "")).output_times == [0, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("viscosity", "viscocity", r"material\[1\]: unknown key 'viscocity'. Did you mean 'viscos"),
        ("[output]", "[outputs]", "Did you mean 'output'"),
        ("mu = 3", "mu = -3", r"material\[1\].mu: must be positive"),
        ("mu = 3", "mu = nan", r"material\[1\].mu: must be finite"),
        ("mu = 3", "mu = true", r"material\[1\].mu: must be a number"),
        ("mu = 3", "mu = 3,5", "line 6.*decimal comma"),
        ("mu = 3", "mu = 3\nMu = 4", "'mu' is given twice"),
        ("mu = 3", "E = 3", "E and nu.*found E, lambda"),
        ("2 + x", "2 + t", r"material\[1\].lambda: cannot depend on t"),
        ('relaxes = "shear"', "", "viscosity needs relaxes"),
        ('"shear"', '"sheer"', "relaxes: .*Did you mean 'shear'"),
        ('"shear"', "shear", "need quotes"),
        ("{ x = 0 }", "{ w = 0 }", r"boundary\[1\].displacement: unknown key 'w'"),
        ("{ x = 0 }", "0", r"boundary\[1\].displacement: must be a vector"),
        ("{ x = 0 }", "{ x = 0 }\npressure = 1", "displacement and pressure conflict"),
        ('"t"]', '"1/0"]', r"boundary\[2\].velocity\[2\]: .*not finite"),
        ("[1, 2]]", "[-1, 2]]", r"boundary\[2\].amplitude: the times must not decrease"),
        ("[[0, 1], [1, 2]]", '"ramp.csv"', r"boundary\[2\].amplitude: there is no file .*ramp.csv"),
        ("end = 1", "", "time.end: is required"),
        ("step = 0.1", "step = 0.3", "time: step = 0.3 does not divide"),
        ("step = 0.1", "step = 1e-12", "time: step.*limit"),
        ("step = 0.1", "step = 0.1\ntolerance = 1e-3", "step and tolerance conflict"),
        ("every = 0.1", "every = 1e-300", "output.every: .*limit"),
        ("every = 0.1", "times = [2]", "output.times: 2 is not between"),
        ("[4, 2]", "[4, 2.5]", r"mesh.divisions\[2\]: must be a whole number"),
        ("[4, 2]", "[4, 0]", r"mesh.divisions\[2\]: must be at least 1"),
        ("[4, 2]", "[" * 5000, "nested too deeply"),
        ("[time]", "[model]\ndegree = 0\n[time]", "model.degree: must be at least 1"),
    ],
    ids=lambda value: value[:16],
)
def test_a_mistake_is_named_with_its_file_and_key(read, old, new, message):
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        read(CASE.replace(old, new))


def test_a_file_name_as_windows_would_take_it(read, tmp_path):
    (tmp_path / "loads").mkdir()
    (tmp_path / "loads" / "Rampe é.csv").write_text("0,1\n1,2\n")
    assert read(CASE.replace("[[0, 1], [1, 2]]", r"'Loads\rampe é.CSV'")) == read(CASE)


def test_names():
    assert find_name(" CROUTE  haute", ["croûte_haute", "manteau"]) == "croûte_haute"
    assert find_name("Top", ["top", "Top"]) == "Top"
    with pytest.raises(InputError, match="could be any of 'top', 'Top'"):
        find_name("TOP", ["top", "Top"])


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
    assert read_amplitude(tmp_path / "a.csv")[0] == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0;0\n1,500;1\n", "line 2: '1,500' is ambiguous"),
        ("0;0\n0,5;1.25\n", "line 2: '1.25' is ambiguous"),
        ("0,0\n0,5,1,25\n", "line 2 must hold two"),
        ("0,0,0,0\n0,5,1,25\n", "decimal commas"),
        ("t,f\n0,O\n1,1\n", "line 2 must hold two"),
        ("t,f\n0,0\n1,\n2,1\n", "line 3 must hold two"),
        ("0,0\n1,nan\n", "line 2 must hold two finite"),
        ("", "no row"),
    ],
)
def test_a_doubtful_amplitude_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv: .*{message}"):
        read_amplitude(tmp_path / "a.csv")


NUMBERS = st.floats(-1e12, 1e12).map(lambda number: float(f"{number:.7g}"))


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
)
def test_an_amplitude_is_read_exactly_or_called_ambiguous(tmp_path_factory, rows, marks):
    delimiter, decimal = marks
    path = tmp_path_factory.getbasetemp() / "random.csv"
    lines = (delimiter.join(repr(n).replace(".", decimal) for n in row) for row in rows)
    path.write_text("\n".join(lines))
    try:
        assert read_amplitude(path)[0] == rows
    except InputError as error:
        assert "ambiguous" in str(error)


def test_probe_names_stay_text_in_a_spreadsheet():
    names = ["tip", "10 km", "a,b", "=1+1", "-x", "@a", "007", "1-2", "1e3", "MAR1"]
    table = csv_rows([{"time": 0.1, "probes": {name: [1 / 3] for name in names}}]).decode()
    expected = ["tip", "10 km", '"a,b"', *(f"'{name}" for name in names[3:])]
    assert table.splitlines() == [f"0.1,{name},{1 / 3!r}" for name in expected]
