"""`wg-dolfinx fit`: files as instruments save them, and the table that a case takes."""

import math
import tomllib
from typing import NamedTuple

import numpy as np
import pytest
from matplotlib.image import imread

import wg_dolfinx as wg
from wg_dolfinx.cases.setup.reading import read_case
from wg_dolfinx.cli import main

# The times, or the angular frequencies, of the rows.
AXIS = np.geomspace(0.01, 100, 15)
# The material is one arm, with a modulus of 600 and a time of 2, beside a spring of 400.
RELAXATION = 400 + 600 * np.exp(-AXIS / 2)
CREEP = 1 / 400 - (1 / 400 - 1 / 1000) * np.exp(-AXIS / 5)
COMPLEX_MODULUS = 400 + 600 * 2j * AXIS / (1 + 2j * AXIS)
STORAGE = COMPLEX_MODULUS.real
LOSS = COMPLEX_MODULUS.imag

# The columns of some files.
COLUMNS = {
    "relaxation": [AXIS, RELAXATION],
    "creep": [AXIS, CREEP],
    "cycles": [AXIS / math.tau, STORAGE, LOSS],
    "angular": [AXIS, STORAGE, LOSS],
    # The number of the point, ω, the temperature, the three moduli, and the time on the clock.
    "rheometer": [range(15), AXIS, np.full(15, 25), STORAGE, LOSS, abs(COMPLEX_MODULUS), 7 * AXIS],
}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run_fit(tmp_path, capsys):
    """Write a file and run the command on it. `columns` are arrays, or a key of `COLUMNS`."""

    def run(header, columns, *flags, separator=",", decimal_mark=".", encoding="utf-8"):
        if isinstance(columns, str):
            columns = COLUMNS[columns]
        lines = [header]
        for row in zip(*columns, strict=True):
            cells = [f"{number:.9g}".replace(".", decimal_mark) for number in row]
            lines.append(separator.join(cells))
        path = tmp_path / "data.csv"
        path.write_bytes("\r\n".join(lines).encode(encoding))

        status = main(["fit", str(path), *map(str, flags)])
        captured = capsys.readouterr()
        return Outcome(status, captured.out, captured.err)

    return run


def assert_is_the_material(text, modulus):
    """`modulus` is the key that the printed table must have: "E" or "mu"."""
    (table,) = tomllib.loads(text)["material"]
    term = {"time": 2, "shear": 0.6}
    if modulus == "E":
        term["bulk"] = 0.6
    assert table["prony"] == [pytest.approx(term, rel=1e-5)]
    assert table[modulus] == pytest.approx(1000, rel=1e-5)


@pytest.mark.parametrize(
    ("header", "columns", "modulus", "units"),
    [
        ("t,E_relax\ns, MPa", "relaxation", "E", 'stress = "MPa", time = "s"'),
        ("Time (min),G(t) [kPa]", "relaxation", "mu", 'stress = "kPa", time = "min"'),
        ("T,E(t)", "relaxation", "E", ""),
        ("time_s,E_MPa", "relaxation", "E", 'stress = "MPa", time = "s"'),
        ("Step time,Shear relaxation modulus", "relaxation", "mu", ""),
        ("t [h],D [1/MPa]", "creep", "E", 'stress = "MPa", time = "h"'),
        ("time,Creep compliance J(t)\n[s],[Pa^-1]", "creep", "mu", 'stress = "Pa"'),
        ("f, E_stor, E_loss\nHz, MPa, MPa", "cycles", "E", 'stress = "MPa", time = "s"'),
        ("freq_Hz,G_storage_Pa,G_loss_Pa", "cycles", "mu", 'stress = "Pa", time = "s"'),
        ("Frequency (Hz),Storage modulus (G'),Loss modulus (G'')", "cycles", "mu", 'time = "s"'),
        ("Frequency [rad/s],E′ (GPa),E″ (GPa)", "angular", "E", 'stress = "GPa", time = "s"'),
        ("ω,G'(ω),G\"(ω)", "angular", "mu", ""),
        (
            "Sample,PU 7\nGap,1.5,mm\n\nPoint No.,Angular Frequency,Temperature,Storage Modulus G',"
            "Loss Modulus G'',Complex Modulus,Time\n\n,[1/s],[°C],[Pa],[Pa],[Pa],[min]",
            "rheometer",
            "mu",
            'stress = "Pa", time = "s"',
        ),
    ],
)
def test_the_header_says_what_was_measured(run_fit, header, columns, modulus, units):
    status, out, err = run_fit(header, columns)
    assert status == 0, err
    assert_is_the_material(out, modulus)
    assert units in out
    assert ("[units]" in out) == bool(units)
    assert "Misfit" in err
    assert "Warning" not in err


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_german_spreadsheet(run_fit, separator, encoding):
    header = "Prüfung 3, 1.2.2024\nZeit;Schubmodul\ns;N/mm²".replace(";", separator)
    outcome = run_fit(
        header, "relaxation", separator=separator, decimal_mark=",", encoding=encoding
    )
    assert_is_the_material(outcome.out, "mu")


@pytest.mark.parametrize(
    ("header", "columns", "flags", "modulus"),
    [
        ("", "creep", "--kind creep --modulus shear", "mu"),
        ("a,b,c", "cycles", "--kind dynamic", "E"),
        ("a,b", "relaxation", "--column time=a --column relaxation=2", "E"),
        ("t,E,G", [AXIS, 3 * RELAXATION, RELAXATION], "--modulus shear", "mu"),
        ("t,E,D", [AXIS, AXIS, CREEP], "--kind creep", "E"),
    ],
)
def test_flags_say_what_the_header_does_not(run_fit, header, columns, flags, modulus):
    assert_is_the_material(run_fit(header, columns, *flags.split()).out, modulus)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("t,E", "creep", "rises with time, from 0.001003 (line 2)"),
        ("t,stress", "relaxation", "cannot tell what was measured"),
        ("log t,log E", "relaxation", "to which base"),
        ("t,bulk modulus", "relaxation", "cannot tell"),
        ("f,J',J''", "cycles", "cannot tell"),
        ("t,E,G", "cycles", "any of 'E', 'G' could be"),
        ("f,E',G''", "cycles", "the other of the shear modulus"),
        ("omega [Hz],E',E''", "cycles", "counts cycles"),
        ("f [m/s],E',E''", "cycles", "cannot tell"),
        ("Frequency [m/s],E',E''", "cycles", "not a unit of frequency"),
    ],
)
def test_a_doubtful_file_prints_no_material(run_fit, header, columns, message):
    status, out, err = run_fit(header, columns)
    assert (status, out) == (2, "")
    assert "data.csv: " in err
    assert message in err


@pytest.mark.parametrize(
    ("name", "nu", "moduli"),
    [
        ("E", 0.4, {"E": 1000, "nu": 0.4}),
        ("G", 0.25, {"mu": 1000, "bulk": 5000 / 3}),
        ("G", 0.5, {"E": 3000, "nu": 0.5}),
    ],
)
def test_poissons_ratio(run_fit, name, nu, moduli):
    (table,) = tomllib.loads(run_fit(f"t,{name}", "relaxation", "--nu", nu).out)["material"]
    del table["prony"]
    assert table == pytest.approx(moduli, rel=1e-5)


def heated():
    """Columns at three temperatures. They follow WLF with the reference 20, C1 = 8 and C2 = 100."""
    time = np.tile(AXIS, 3)
    temperature = np.repeat([10, 20, 30], len(AXIS))
    shift = 10 ** (-8 * (temperature - 20) / (100 + temperature - 20))
    return {"t": time, "E": 400 + 600 * np.exp(-time / (2 * shift)), "T": temperature}


def test_a_case_takes_the_table_and_the_plot_is_drawn(run_fit, tmp_path):
    plot = tmp_path / "new" / "fit.png"
    status, out, err = run_fit("t,E,T\ns,MPa,C", heated().values(), "--plot", plot)
    assert status == 0, err
    assert imread(plot)[..., :3].std() > 0.05

    mesh = "[mesh]\nbox = [[0, 0], [1, 1]]\ndivisions = [1, 1]\n"
    rest = '[[boundary]]\non = "xmin"\ndisplacement = [0, 0]\n[time]\nend = 1\nstep = 1\n'
    (tmp_path / "case.toml").write_text(mesh + out + rest)
    (material,) = read_case(tmp_path / "case.toml").material
    constants = (material.E, material.prony[0].time, material.wlf.C1, material.wlf.C2)
    assert constants == pytest.approx((1000, 2, 8, 100), rel=1e-3)


def test_a_plot_that_cannot_be_written_loses_no_fit(run_fit, tmp_path):
    status, out, err = run_fit("t,E", "relaxation", "--plot", tmp_path / "fit.xyz")
    assert status == 2
    assert "cannot write" in err
    assert_is_the_material(out, "E")


def test_the_python_form_gives_a_material():
    material = wg.fit_prony({"t": AXIS, "G": RELAXATION}).material(name="seal")
    assert isinstance(material, wg.Prony)
    assert material.name == "seal"
    (term,) = material.terms
    assert (term.time, term.shear, term.bulk) == pytest.approx((2, 0.6, 0), rel=1e-5)


def test_a_material_keeps_its_shift():
    fit = wg.fit_prony(heated())
    wlf = fit.material().thermal_shift
    assert (wlf.reference, wlf.C1, wlf.C2) == pytest.approx((20, 8, 100), rel=1e-3)
    assert fit.material(thermal_shift=None).thermal_shift is None
