"""Case files are read as people save them, and each mistake is named with its key."""

import pytest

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


@pytest.fixture
def read(tmp_path):
    """Save a text as a case file, and read that."""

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
    def output_times(line):
        return read(CASE.replace("every = 0.1", line)).output_times

    assert output_times("every = 0.1") == [index / 10 for index in range(11)]
    assert output_times("every = 0.4") == [0, 0.4, 0.8]
    assert output_times(f"every = {1 / 3}")[-1] == 1
    assert output_times("times = [1, 0.2, 1]") == [0, 0.2, 1]
    assert output_times("") == [0, 1]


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


def test_a_name_matches_in_any_case_and_accents_unless_that_is_ambiguous():
    assert find_name(" CROUTE  haute", ["croûte_haute", "manteau"]) == "croûte_haute"
    assert find_name("Top", ["top", "Top"]) == "Top"
    with pytest.raises(InputError, match="could be any of 'top', 'Top'"):
        find_name("TOP", ["top", "Top"])
