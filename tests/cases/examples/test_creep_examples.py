"""The worked cases with temperature or power-law creep, against answers from outside the solver."""

import csv
import json
import re
import tomllib

import numpy as np
import pytest
from scipy.constants import gas_constant
from scipy.integrate import quad, solve_ivp

from wg_dolfinx.cases import examples
from wg_dolfinx.cli import main


class Example:
    """An example's results, as shipped or in a small form."""

    def __init__(self, name, folder, small):
        assert main(["init", "--example", name, str(folder)]) == 0
        case = folder / "case.toml"
        if small:
            text = re.sub(r"tolerance = \S+", "tolerance = 0.02", case.read_text())
            case.write_text(text.replace("degree = 2", "degree = 1"))
        assert main(["run", str(case)]) == 0
        with (folder / "results" / "probes.csv").open() as file:
            self._rows = list(csv.DictReader(file))
        self.case, self.small = tomllib.loads(case.read_text()), small
        self.history = json.loads((folder / "results" / "summary.json").read_text())["history"]

    def __call__(self, probe, column):
        return np.array([float(row[column]) for row in self._rows if row["probe"] == probe])


@pytest.fixture(params=["small", pytest.param("shipped", marks=pytest.mark.slow)])
def run(request, tmp_path, monkeypatch):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    return lambda name: Example(name, tmp_path / name, request.param == "small")


def difference(found, exact):
    return np.abs(found - exact).max() / np.abs(exact).max()


def test_the_seal_has_the_material_that_its_data_give(capsys):
    case, data = examples.files_of("seal")
    assert main(["fit", str(data), "--nu", "0.45", "--reference", "23"]) == 0
    (fitted,), (shipped,) = (
        tomllib.loads(text)["material"] for text in (capsys.readouterr().out, case.read_text())
    )
    assert fitted["E"] == pytest.approx(shipped["E"], rel=0.01)
    assert fitted["wlf"] == pytest.approx(shipped["wlf"], rel=0.01)


def test_the_seal_loses_its_force_as_the_curve_behind_its_data(run):
    def speed(time):
        above = 37 * np.clip(time / 3600 - 1, 0, 1)
        return 10 ** (9 * above / (110 + above))

    rows = [row for row in run("seal").history if row["time"] >= 1]
    times = np.array([row["time"] for row in rows])
    reduced = [quad(speed, 0, t, points=[3600, 7200] if t > 3600 else None)[0] for t in times]
    measured = np.less(reduced, 1.2e7)
    modulus = 1 / (1 + (np.array(reduced)[measured] / 1e4) ** 0.35)
    force = np.array([row["reactions"]["ymax"][1] for row in rows])[measured]
    found, exact = ((f - f[0]) / (f[-1] - f[0]) for f in (force, modulus))
    assert difference(found, exact) < 5e-3


def wide_plate(material, times):
    """The stress at the core and the face of a plate whose layers all stretch alike."""
    y, weights = np.polynomial.legendre.leggauss(24)
    y, weights = np.append([0, 5], 2.5 * (y + 1)), np.append([0, 0], weights)
    shares, rates = np.transpose([(term["shear"], 1 / term["time"]) for term in material["prony"]])
    mu, bulk = 2400 / (2 * 1.37), 2400 / (3 * 0.26)

    def stresses(t, viscous):
        """In the plane, and the deviator's d = εxx - εzz. `viscous` is each arm's share of d."""
        thermal = 7e-5 * 210 * (np.exp(-t / 180) - 1) * np.cos(y / 5)
        # σxx = 2 μ (d - flow), and 2 σxx / 3 = K (3 εxx - d - 3 thermal).
        flow, modulus = shares @ viscous, 1 / (1 / (2 * mu) + 2 / (3 * bulk))
        free = 3 * thermal + flow
        stress = modulus * (np.average(free, weights=weights) - free)
        return stress, stress / (2 * mu) + flow

    def slope(t, state):
        viscous = state.reshape(len(rates), -1)
        kelvin = 293.15 + 210 * np.exp(-t / 180) * np.cos(y / 5)
        speed = np.exp(3e5 / gas_constant * (1 / 393.15 - 1 / kelvin))
        return (rates[:, None] * speed * (stresses(t, viscous)[1] - viscous)).ravel()

    start = np.zeros(len(rates) * len(y))
    states = solve_ivp(slope, [0, times[-1]], start, "BDF", times, rtol=1e-7, atol=1e-11).y.T
    pairs = zip(times, states, strict=True)
    return np.array([stresses(t, state.reshape(len(rates), -1))[0][:2] for t, state in pairs])


def test_the_cooling_disc_follows_a_wide_plate(run):
    disc = run("cooling")
    exact = wide_plate(disc.case["material"][0], disc("core", "time"))
    found = np.transpose([disc(probe, "sxx") for probe in ("core", "face")])
    assert difference(found, exact) < (0.02 if disc.small else 5e-3)


def hollow_sphere(pressures, times, a=40, b=240, E=25e3, nu=0.25):
    """The displacement of the wall, from the hoop creep strain c at each radius.

    With q = σθθ - σrr, compatibility makes r³ (q + E c / (1 - ν)) the same at all radii, and
    equilibrium makes ∫ 2 q / r dr the difference of the pressures.
    """
    logs, weights = np.polynomial.legendre.leggauss(24)
    r, weights = a * (b / a) ** np.append(0, (logs + 1) / 2), np.append(0, weights * np.log(b / a))

    def stress(t, creep):
        relief, drop = E * creep / (1 - nu), np.interp(t, *np.transpose(pressures)) - 20
        return (drop + weights @ relief) / (weights @ r**-3) * r**-3 - relief, drop

    def slope(t, creep):
        return 1e-10 * 365.25 * 86400 * (stress(t, creep)[0] / 10) ** 5 / 2

    creeps = solve_ivp(slope, [0, 30], 0 * r, "LSODA", times, rtol=1e-8, atol=1e-12, max_step=0.1)
    strains = []
    for t, creep in zip(times, creeps.y.T, strict=True):
        q, drop = stress(t, creep)
        strains.append(((1 - nu) * q[0] - (1 - 2 * nu) * drop) / E + creep[0])
    return a * np.array(strains)


def test_the_cavern_closes_as_a_hollow_sphere(run):
    cavern = run("cavern")
    exact = hollow_sphere(cavern.case["boundary"][2]["amplitude"], cavern("wall", "time"))
    assert difference(cavern("wall", "ux"), exact) < (0.02 if cavern.small else 5e-3)
