"""One table, written in many ways, gives one result or a refusal, whichever reader reads it.

The table is a relaxation test, E = 400 + 600 exp(-t / 2) in MPa and minutes. It serves as an
amplitude, as a grid along t, and as a measurement.
"""

import random

import numpy as np
import openpyxl
import pytest

from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.prony import fit_prony

MINUTES = np.array([0.0625, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 32])
MODULI = 400 + 600 * np.exp(-MINUTES / 2)
WAYS = 100
HEADINGS = ["{} [{}]", "{} ({})", "{} / {}", "{} in {}", "{}_{}", "{}[{}]"]


def header_rows(choose, names, units):
    """The names with their units, in one row or two. A note's column has no unit."""
    in_headings = [
        choose(HEADINGS).format(name, unit) if unit else name
        for name, unit in zip(names, units, strict=True)
    ]
    brackets = choose(["{}", "[{}]", "({})"])
    below = [brackets.format(unit) if unit else choose(["", "-"]) for unit in units]
    dashes = ["-"] * len(names)
    return choose([[in_headings], [names, below], [in_headings, below], [in_headings, dashes]])


def write_somehow(folder, seed):
    """Save the table in a way that the seed picks, and give the file's path."""
    dice = random.Random(seed)
    choose = dice.choice
    columns = [
        (choose(["t", "time", "Time"]), "min", MINUTES.tolist()),
        ("E", "MPa", MODULI.tolist()),
        ("note", "", ["ok"] * len(MINUTES)),
    ][: choose([2, 3])]
    dice.shuffle(columns)
    names, units, values = zip(*columns, strict=True)
    header = header_rows(choose, names, units)
    data = list(zip(*values, strict=True))
    titles = choose([[], ["Relaxation of sample A"], ["Run 7, second try", ""]])

    if dice.random() < 0.1:
        book = openpyxl.Workbook()
        margin = choose([[], [None]])
        for row in [*([title] for title in titles), *header, *data]:
            book.active.append([*margin, *row])
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"

    separator, decimal_mark = choose([",.", ";,", ";.", "\t.", "\t,", " .", "|."])
    separator += choose(["", " "])
    comment = choose(["", "# "])
    lines = [comment + title for title in titles]
    lines += [comment + separator.join(row) for row in header]
    lines += [separator.join(str(cell).replace(".", decimal_mark) for cell in row) for row in data]
    text = choose(["\n", "\r\n"]).join(lines)
    (folder / "table.txt").write_bytes(text.encode(choose(["utf-8", "utf-8-sig", "utf-16"])))
    return folder / "table.txt"


def case_with(path, **tables):
    case = {"units": {"stress": "MPa"}, "mesh": {"file": "a.msh"}, "material": {"E": 1, "nu": 0.3}}
    return validate_case(case | tables, path.parent)


def check_as_amplitude(path):
    case = case_with(path, load={"body_force": [0, 1], "amplitude": path.name})
    np.testing.assert_allclose(case.load[0].amplitude, np.transpose([60 * MINUTES, MODULI]))
    assert case.load[0].amplitude.file.factor.stated == "MPa"


def check_as_grid(path):
    field = case_with(path, units={"stress": "kPa"}, data={"E": path.name}).data["E"].content
    np.testing.assert_allclose(field.axes["t"], 60 * MINUTES)
    np.testing.assert_allclose(field.values, 1000 * MODULI)


def check_as_measurement(path):
    fit = fit_prony(path, terms=1, nu=0.3)
    assert (fit.units["time"], fit.units["stress"]) == ("min", "MPa")
    assert [fit.instantaneous, *fit.times] == pytest.approx([1000, 2], rel=1e-4)


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("check", [check_as_amplitude, check_as_grid, check_as_measurement])
def test_one_result_or_a_refusal(tmp_path, check):
    refused = {}
    for seed in range(WAYS):
        path = write_somehow(tmp_path, seed)
        try:
            check(path)
        except InputError as error:
            refused[seed] = str(error)

    # Only spaces can hide which column a word of the header belongs to.
    for seed, message in refused.items():
        assert "not clear which has which" in message or "spaces in names" in message, seed
    assert len(refused) < WAYS / 10
