"""`wg-dolfinx fit`: files as instruments save them, and the table that a case takes."""

import math
import tomllib

import numpy as np
import pytest
from matplotlib.image import imread

import wg_dolfinx as wg
from wg_dolfinx.cases.setup.reading import read_case
from wg_dolfinx.cli import main

X = np.geomspace(0.01, 100, 15)
# One arm of 600 and a time of 2, beside a spring of 400.
RELAXATION = 400 + 600 * np.exp(-X / 2)
CREEP = 1 / 400 - (1 / 400 - 1 / 1000) * np.exp(-X / 5)
DYNAMIC = 400 + 600 * 2j * X / (1 + 2j * X)
COLUMNS = {
    "relaxation": [X, RELAXATION],
    "creep": [X, CREEP],
    "cycles": [X / math.tau, DYNAMIC.real, DYNAMIC.imag],
    "angular": [X, DYNAMIC.real, DYNAMIC.imag],
    "rheometer": [range(15), X, X * 0 + 25, DYNAMIC.real, DYNAMIC.imag, abs(DYNAMIC), 7 * X],
}


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(header, columns, *flags, marks=",.", encoding="utf-8"):
        rows = zip(*COLUMNS.get(str(columns), columns), strict=True)
        lines = [marks[0].join(f"{n:.9g}".replace(".", marks[1]) for n in row) for row in rows]
        (tmp_path / "data.csv").write_bytes("\r\n".join([header, *lines]).encode(encoding))
        status = main(["fit", str(tmp_path / "data.csv"), *map(str, flags)])
        return status, *capsys.readouterr()

    return fit


def assert_is_the_material(text, modulus):
    (table,) = tomllib.loads(text)["material"]
    term = {"time": 2, "shear": 0.6} | ({"bulk": 0.6} if modulus == "E" else {})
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
def test_the_header_says_what_was_measured(fit, header, columns, modulus, units):
    status, out, err = fit(header, columns)
    assert status == 0, err
    assert_is_the_material(out, modulus)
    assert units in out and ("[units]" in out) == bool(units)
    assert "Misfit" in err and "Warning" not in err


@pytest.mark.parametrize(("marks", "encoding"), [(";,", "cp1252"), ("\t,", "utf-16")])
def test_a_german_spreadsheet(fit, marks, encoding):
    header = "Prüfung 3, 1.2.2024\nZeit;Schubmodul\ns;N/mm²".replace(";", marks[0])
    assert_is_the_material(fit(header, "relaxation", marks=marks, encoding=encoding)[1], "mu")


@pytest.mark.parametrize(
    ("header", "columns", "flags", "modulus"),
    [
        ("", "creep", "--kind creep --modulus shear", "mu"),
        ("a,b,c", "cycles", "--kind dynamic", "E"),
        ("a,b", "relaxation", "--column time=a --column relaxation=2", "E"),
        ("t,E,G", [X, 3 * RELAXATION, RELAXATION], "--modulus shear", "mu"),
        ("t,E,D", [X, X, CREEP], "--kind creep", "E"),
    ],
)
def test_flags_say_what_the_header_does_not(fit, header, columns, flags, modulus):
    assert_is_the_material(fit(header, columns, *flags.split())[1], modulus)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("t,E", "creep", "rises with time, from 0.001003 (line 2)"),
        ("t,stress", "relaxation", "cannot tell what was measured"),
        ("log t,log E", "relaxation", "not logarithms"),
        ("t,bulk modulus", "relaxation", "cannot tell"),
        ("f,J',J''", "cycles", "cannot tell"),
        ("t,E,G", "cycles", "any of 'E', 'G' could be"),
        ("f,E',G''", "cycles", "the other of the shear modulus"),
        ("omega [Hz],E',E''", "cycles", "counts cycles"),
        ("f [rpm],E',E''", "cycles", "not a known unit"),
    ],
)
def test_a_doubtful_file_prints_no_material(fit, header, columns, message):
    status, out, err = fit(header, columns)
    assert (status, out) == (2, "")
    assert "data.csv: " in err and message in err


@pytest.mark.parametrize(
    ("name", "nu", "moduli"),
    [
        ("E", 0.4, {"E": 1000, "nu": 0.4}),
        ("G", 0.25, {"mu": 1000, "bulk": 5000 / 3}),
        ("G", 0.5, {"E": 3000, "nu": 0.5}),
    ],
)
def test_poissons_ratio(fit, name, nu, moduli):
    (table,) = tomllib.loads(fit(f"t,{name}", "relaxation", "--nu", nu)[1])["material"]
    del table["prony"]
    assert table == pytest.approx(moduli, rel=1e-5)


def heated():
    t, heat = np.tile(X, 3), np.repeat([10, 20, 30], 15)
    return [t, 400 + 600 * np.exp(-t / 2 * 10 ** (8 * (heat - 20) / (80 + heat))), heat]


def test_a_case_takes_the_table_and_the_plot_is_drawn(fit, tmp_path):
    status, out, err = fit("t,E,T\ns,MPa,C", heated(), "--plot", tmp_path / "new" / "fit.png")
    assert status == 0, err
    case = '[[boundary]]\non = "xmin"\ndisplacement = [0, 0]\n[time]\nend = 1\nstep = 1\n'
    mesh = "[mesh]\nbox = [[0, 0], [1, 1]]\ndivisions = [1, 1]\n"
    (tmp_path / "case.toml").write_text(mesh + out + case)
    (material,) = read_case(tmp_path / "case.toml").material
    found = material.E, material.prony[0].time, material.wlf.C1, material.wlf.C2
    assert found == pytest.approx((1000, 2, 8, 100), rel=1e-3)
    assert imread(tmp_path / "new" / "fit.png")[..., :3].std() > 0.05


def test_a_plot_that_cannot_be_written_loses_no_fit(fit, tmp_path):
    status, out, err = fit("t,E", "relaxation", "--plot", tmp_path / "fit.xyz")
    assert status == 2 and "cannot write" in err
    assert_is_the_material(out, "E")


def test_the_python_form_gives_a_material():
    material = wg.fit_prony({"t": X, "G": RELAXATION}).material(name="seal")
    assert isinstance(material, wg.Prony) and material.name == "seal"
    (term,) = material.terms
    assert (term.time, term.shear, term.bulk) == pytest.approx((2, 0.6, 0), rel=1e-5)


def test_a_material_keeps_its_shift():
    fit = wg.fit_prony(dict(zip("tET", heated(), strict=True)))
    wlf = fit.material().thermal_shift
    assert (wlf.reference, wlf.C1, wlf.C2) == pytest.approx((20, 8, 100), rel=1e-3)
    assert fit.material(thermal_shift=None).thermal_shift is None
