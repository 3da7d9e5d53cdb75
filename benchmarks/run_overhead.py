"""The worked cases through `wg-dolfinx run`, against scripts that use the Python API.

    python -m benchmarks.run_overhead

Each side is a whole process on two ranks, timed from outside. The script only keeps the values at
the probes, which must agree with those of the command.
"""

import contextlib
import io
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import isolated, table

EXAMPLES = Path(__file__).parents[1] / "wg_dolfinx" / "cases" / "examples"


def tube(wg, at):
    terms = [wg.PronyTerm(time, shear) for time, shear in ((1, 0.3), (30, 0.25), (1000, 0.2))]
    polymer = wg.Prony(wg.Isotropic(mu=400, bulk=2000), terms)
    return polymer, [wg.Displacement(at["cuts"], normal=0), wg.Pressure(at["bore"], 2)]


def crust(wg, at):
    from ufl import exp

    mantle = wg.Isotropic(mu=7e10, bulk=1.3e11)
    materials = [
        wg.Elastic(wg.Isotropic(E=7.5e10, nu=0.25), region=at["crust"]),
        wg.Maxwell(mantle, viscosity=1e19, relaxes="shear", region=at["mantle"]),
    ]
    return materials, [
        wg.Displacement(np.union1d(at["axis"], at["far side"]), x=0),
        wg.Displacement(at["base"], [0, 0]),
        wg.Pressure(
            at["surface"],
            lambda x, t: 917 * 9.81 * 200 * exp(-((x[0] / 5e4) ** 2)),
            amplitude=wg.Amplitude([[0, 1], [1e10, 1], [1e10, 0]]),
        ),
    ]


def bracket(wg, at):
    plastic = wg.Prony(wg.Isotropic(E=2500, nu=0.38), [wg.PronyTerm(100, 0.6, 0.6)])
    return plastic, [wg.Displacement(at["wall"], [0, 0, 0]), wg.Pressure(at["shelf"], 0.05)]


CASES = {"tube": tube, "crust": crust, "bracket": bracket}


def read_summary(folder):
    return json.loads((folder / "results" / "summary.json").read_text())


def script(folder):
    """Solve the case in `folder` through the API, with the times and probes of the command."""
    from mpi4py import MPI

    import wg_dolfinx as wg
    from wg_dolfinx.meshes import read_mesh

    folder = Path(folder)
    summary = read_summary(folder)
    case, times = summary["case"], [record["time"] for record in summary["history"]]
    named = read_mesh(folder / case["mesh"]["file"], MPI.COMM_WORLD)
    at = {name: group.entities for name, group in (named.regions | named.boundaries).items()}
    physics, degree = CASES[folder.name](wg, at), case["model"]["degree"]
    with wg.ViscoelasticProblem(named.mesh, *physics, degree=degree) as problem:
        probes, rows = problem.probes(case["output"]["probes"]), []
        for _ in problem.march(times, tolerance=case["time"]["tolerance"]):
            rows += [values.displacement[:2].tolist() for values in probes().values()]
    return {"rows": rows}


def command(folder):
    from wg_dolfinx import cli

    with contextlib.redirect_stderr(io.StringIO()) as messages:
        status = cli.main(["run", f"{folder}/case.toml", "--force"])
    assert status == 0, messages.getvalue()
    return {}


def measure(folder):
    """The faster of two runs of each side: the first may have to compile."""

    def best(function, **arguments):
        target, arguments["folder"] = f"run_overhead.{function}", str(folder)
        runs = [isolated(target, ranks=2, **arguments) for _ in range(2)]
        return min(runs, key=lambda run: run["process_s"])

    run, plots = best("command"), read_summary(folder)["timings"]["plots_s"]
    found = np.loadtxt(folder / "results" / "probes.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    plain = best("script")
    np.testing.assert_allclose(plain["rows"], found, atol=1e-6 * np.abs(found).max())
    return run["process_s"], plots, plain["process_s"], run["peak_mb"]


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in CASES:
            folder = Path(scratch) / name
            shutil.copytree(EXAMPLES / name, folder, ignore=shutil.ignore_patterns("results"))
            rows.append([name, *measure(folder)])
    header = ["Case", "`run`, s", "Of that, plots", "A script that writes nothing, s", "Peak, MB"]
    table("run_overhead", header, rows)


if __name__ == "__main__":
    main()
