"""The case on each material's page gives the closed form that stands below it."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

from wg_dolfinx.cli import main

PAGES = Path(__file__).parents[2] / "docs" / "materials"


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)

    def run(name, *columns):
        (case,) = re.findall(r"```toml\n(.*?)```", (PAGES / f"{name}.md").read_text("utf-8"), re.S)
        (tmp_path / "case.toml").write_text(case, "utf-8")
        assert main(["run", str(tmp_path / "case.toml")]) == 0
        with (tmp_path / "results" / "probes.csv").open() as file:
            return np.array([[row[c] for c in columns] for row in csv.DictReader(file)], float).T

    return run


def test_elastic(run_page):
    exact = np.linalg.solve([[140, 5, 4], [5, 12, 6], [4, 6, 11]], [1, 0, 0])[:2]
    assert run_page("elastic", "ux", "uy")[:, 0] == pytest.approx(exact, rel=1e-10)


def test_maxwell(run_page):
    t, strain = run_page("maxwell", "time", "ux")
    assert strain == pytest.approx(1 / (9 * 5) + 1 / (3 * 2) + t / (3 * 6), rel=1e-7)


def test_burgers(run_page):
    t, strain = run_page("burgers", "time", "ux")
    compliance = 1 / 2 + (1 - np.exp(-3 * t / 0.6)) / 3 + (1 - np.exp(-t / 2)) + t / 30
    assert strain == pytest.approx(1 / (9 * 5) + compliance / 3, rel=1e-7)


def test_prony(run_page):
    t, along, across = run_page("prony", "time", "sxx", "syy")
    mu, bulk = 1 + 2 * np.exp(-t / 0.1) + np.exp(-t / 2), 4 + np.exp(-t / 2)
    assert along == pytest.approx(0.01 * (bulk + 4 * mu / 3), rel=1e-7)
    assert across == pytest.approx(0.01 * (bulk - 2 * mu / 3), rel=1e-7)


def test_power_law(run_page):
    t, stress = run_page("power-law", "time", "sxx")
    assert stress == pytest.approx((20.0**-4 + 4 * 1e4 * 1e-6 / 10**5 * t) ** -0.25, rel=1e-4)


def test_temperature(run_page):
    t, stress = run_page("temperature", "time", "sxx")
    fine = np.linspace(0, 300, 300_001)
    above = 10 - 0.1 * fine
    reduced = cumulative_trapezoid(10 ** (12 * above / (70 + above)), fine, initial=0)
    pasts = [reduced[: round(1000 * time) + 1] for time in t]
    moduli = [2500 * (0.1 + 0.9 * np.exp((past - past[-1]) / 20)) for past in pasts]
    assert stress == pytest.approx([7e-6 * trapezoid(E, dx=1e-3) for E in moduli], rel=2e-4)
