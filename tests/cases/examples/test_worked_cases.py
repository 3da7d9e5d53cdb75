"""The worked cases: each in a small form, and some against closed forms or a refined run."""

import csv
import json
import re

import numpy as np
import pytest
from scipy import special

from wg_dolfinx.cases import examples
from wg_dolfinx.cli import main

# What makes any case small.
SMALL = {r"^degree = \d+": "degree = 1", r"^tolerance = \S+": "tolerance = 0.03"}


@pytest.fixture(params=[1, pytest.param(2, marks=pytest.mark.slow)], ids="ranks={}".format)
def run_demo(request, run_command, tmp_path_factory, monkeypatch):
    """One rank runs in this process, without the plots. Two run the command itself."""
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)

    def run(name, change=("", "")):
        folder = tmp_path_factory.mktemp(name) / name
        assert main(["init", "--example", name, str(folder)]) == 0
        case = folder / "case.toml"
        case.write_text(case.read_text().replace(*change))
        if request.param == 1:
            assert main(["run", str(case)]) == 0
        else:
            done = run_command("run", case, ranks=request.param, timeout=900)
            assert done.returncode == 0, done.stderr
        with (folder / "results" / "probes.csv").open() as file:
            rows = list(csv.DictReader(file))

        def history(probe, column):
            return np.array([float(row[column]) for row in rows if row["probe"] == probe])

        return history, json.loads((folder / "results" / "summary.json").read_text())

    return run


@pytest.mark.parametrize("name", examples.descriptions())
def test_every_example_is_listed_and_runs_in_a_small_form(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    monkeypatch.chdir(tmp_path)
    assert main(["init", "--list"]) == main(["init", "--example", name]) == 0
    text = (tmp_path / "case.toml").read_text()
    description = re.match(r"# (.*\.)\n", text)[1]
    assert re.search(f"^{name} +{re.escape(description)}$", capsys.readouterr().out, re.MULTILINE)
    for pattern, small in SMALL.items():
        text = re.sub(pattern, small, text, flags=re.MULTILINE)
    (tmp_path / "case.toml").write_text(text)
    assert main(["run", "case.toml"]) == 0
    (table,) = (tmp_path / "results").glob("*.csv")
    values = np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(2, 11))
    assert np.isfinite(values).all()
    assert values.any()


def test_an_example_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "tube.msh").write_text("mine")
    command = ["init", "--example", "tube", str(tmp_path / "pipe.toml")]
    assert main(command) == main(["init", "--example", "..", str(tmp_path)]) == 2
    assert re.search(r"tube.msh exists.*\n.*Choose from .*tube", capsys.readouterr().err)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main([*command, "--force"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"pipe.toml", "tube.geo", "tube.msh"}


def step_response(elastic, time, nodes=20):
    """The response to a load held from time 0, by the correspondence principle.

    `elastic(s)` is the elastic answer with each modulus replaced by s times its Laplace transform.
    The transform is inverted on Talbot's contour.
    """
    if time == 0:
        return elastic(np.float64(1e30)).real
    angles = np.arange(1, nodes) * np.pi / nodes
    cot = 1 / np.tan(angles)
    radius = 2 * nodes / (5 * time)
    points = radius * np.append(1, angles * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))
    terms = (w * np.exp(s * time) * elastic(s) / s for w, s in zip(weights, points, strict=True))
    return radius / nodes * sum(terms).real


def error(found, exact):
    return np.abs(found - exact).max() / np.abs(exact).max()


def test_tube_follows_lame(run_demo):
    history, summary = run_demo("tube")
    mean = 2 * 10**2 / (20**2 - 10**2)  # half the sum of the radial and the hoop stress

    def bore_displacement_and_axial_stress(s):
        mu = 400 * (1 - 0.3 / (1 + s) - 0.25 / (1 + 30 * s) - 0.2 / (1 + 1000 * s))
        lam = 2000 - 2 * mu / 3
        return mean * np.array([10 / (2 * (lam + mu)) + 20**2 / (2 * mu * 10), lam / (lam + mu)])

    times = history("bore", "time")
    exact = np.array([step_response(bore_displacement_and_axial_stress, t) for t in times])
    errors = (
        error(history("bore", "ux"), exact[:, 0]),
        error(history("wall", "szz"), exact[:, 1]),
        error(history("wall", "syy"), mean * (1 + 20**2 / 15**2)),
    )
    assert max(errors) < 1e-3, errors
    assert summary["reactions"]["cuts"] == pytest.approx([-20, -20], rel=1e-6)


def layer_solutions(k, y, top, bottom, mu, lam):
    """Rows ux, uy, sxy, syy (as multiples of sin kx or cos kx) of the four solutions in a layer."""
    columns = []
    for sign, edge in ((1, top), (-1, bottom)):
        depth, kappa = k * (y - edge), (lam + 3 * mu) / (lam + mu)
        for u, v, du, dv in ((1, -sign, 0, 0), (depth, kappa - sign * depth, 1, -sign)):
            du, dv = du + sign * u, dv + sign * v
            stress = [mu * (du - v), lam * u + (lam + 2 * mu) * dv]
            columns.append(np.exp(sign * depth) * np.array([u, v, *np.divide(stress, 3e10)]))
    return np.transpose(columns)


def surface_uplift(s, x):
    """The elastic answer for crust over mantle, as a cosine series."""
    width, moho, base, pressure = 4e5, -3e4, -3e5, 917 * 9.81 * 200
    mu = 7e10 * s / (s + 7e10 / 1e19)
    crust, mantle = (0, moho, 3e10, 3e10), (moho, base, mu, 1.3e11 - 2 * mu / 3)
    mean = pressure * np.sqrt(np.pi) * 5e4 / (2 * width)
    uplift = np.full(len(x), mean * (moho / 9e10 + (base - moho) / (1.3e11 + 4 * mu / 3)), complex)
    for k in np.arange(1, 25) * np.pi / width:
        surface, system = layer_solutions(k, 0, *crust), np.zeros((8, 8), complex)
        system[:2, :4] = surface[2:]
        system[2:6] = np.hstack(
            [layer_solutions(k, moho, *crust), -layer_solutions(k, moho, *mantle)]
        )
        system[6:, 4:] = layer_solutions(k, base, *mantle)[:2]
        load = -2 * mean * np.exp(-((k * 5e4 / 2) ** 2)) / (3e10 * k)
        uplift += surface[1] @ np.linalg.solve(system, load * np.eye(8)[1])[:4] * np.cos(k * x)
    return uplift


def test_crust_follows_the_layered_solution(run_demo):
    history, _ = run_demo("crust")

    def held(time):
        return step_response(lambda s: surface_uplift(s, np.array([0, 1e5, 3e5])), time)

    times = history("crest", "time")[::4]
    exact = np.array([held(t) - (held(t - 1e10) if t >= 1e10 else 0) for t in times])
    found = np.transpose([history(probe, "uy")[::4] for probe in ("crest", "flank", "far")])
    assert error(found, exact) < 1e-4


def test_bracket_creeps_as_its_material_does(run_demo):
    history, summary = run_demo("bracket")
    sag, time = history("tip", "uz"), history("tip", "time")
    assert error(sag / sag[0], 2.5 - 1.5 * np.exp(-0.4 * time / 100)) < 2e-4
    assert summary["reactions"]["wall"] == pytest.approx([0, 0, 72], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("run_demo", [2], indirect=True)
def test_bracket_agrees_with_a_higher_degree(run_demo):
    coarse, _ = run_demo("bracket")
    fine, _ = run_demo("bracket", ("degree = 1", "degree = 2"))
    assert error(coarse("tip", "uz"), fine("tip", "uz")) < 0.02


def plate_on_mantle(s, radii):
    """The uplift under the ice cap in km, as a Hankel integral for two incompressible layers."""
    k = 2e-5 * np.arange(0.5, 1200)
    ratio, h = 70 / 50 * s / (s + 70e9 / 1e21 * 3.15576e10), 100 * k
    C, S = np.cosh(h), np.sinh(h)
    resisting = (S + ratio * C) ** 2 + (ratio**2 - 1) * h**2
    stiffness = 2 * 50e3 * k * resisting / ((C + ratio * S) * (S + ratio * C) + (1 - ratio**2) * h)
    load = 18 * 500**2 / 2 * np.exp(-((250 * k) ** 2))
    return -special.j0(np.outer(radii, k)) @ (2e-5 * k * load / (stiffness + 3.3 * 9.8))


def test_rebound_follows_the_hankel_integral(run_demo):
    history, _ = run_demo("rebound")

    def held(time):
        # The rock that the ice displaces cannot leave the box, so it lifts the whole surface.
        lift = 18 / (3.3 * 9.8) * (500 / 12000) ** 2
        return lift + step_response(lambda s: plate_on_mantle(s, [0, 500, 1100]), time)

    times = history("centre", "time")
    exact = np.array([held(t) - (held(t - 20) if t >= 20 else 0) for t in times])
    found = np.transpose([history(probe, "uy") for probe in ("centre", "flank", "forebulge")])
    away_from_the_jump = times != 20
    assert error(found[away_from_the_jump], exact[away_from_the_jump]) < 1e-3


def test_earthquake_starts_as_a_dislocation_in_a_half_space(run_demo):
    history, _ = run_demo("earthquake", ("end = 200", "end = 10"))
    x, probes = np.array([-40, -6, 6]), ("hinterland", "hanging wall", "footwall")
    across = (x + 20) / 20  # from the buried tip, over its depth
    turn = np.arctan(across) - np.sign(x) * np.pi / 2
    exact = (turn + np.array([-1 - across, across - 1]) / (1 + across**2)) * 0.004 / np.pi / 2**0.5
    found = np.array([[history(probe, part)[0] for probe in probes] for part in ("ux", "uy")])
    assert error(found, exact) < 1e-2


def test_magma_follows_a_point_source_in_a_creeping_shell(run_demo):
    history, _ = run_demo("magma")
    growth, radii = 1.5**3, np.array([0, 6, 15])
    fading = np.exp(-history("summit", "time") / (3 * 0.75 / 1.25 * growth * 1e6 / 86400))
    mogi = 0.75 * 20 / 1e4 * 8 / np.hypot(8, radii) ** 3
    found = np.transpose([history(probe, "uy") for probe in ("summit", "flank", "plain")])
    assert error(found, np.outer(fading + growth * (1 - fading), mogi)) < 0.01
