"""The worked cases through `wg-dolfinx run`, against scripts that use the Python API.

    python -m benchmarks.run_overhead

Each side is a whole process, timed from outside, with its forms cached. The command's plots are
left out of its ratios. "Probes" is a script that keeps the probe values and writes nothing;
"fields" also writes the same ParaView series. The command adds probes.csv, the reactions, the
energy balance and a checkpoint at each output time; "output" is the time that all its files take.
The probe values of all sides must agree.
"""

import contextlib
import io
import json
import shutil
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.harness import isolated, table

EXAMPLES = Path(__file__).parents[1] / "wg_dolfinx" / "cases" / "examples"
REPEATS = 3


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


def script(folder, fields):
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
        if fields:
            series, region = wg.TimeSeries(named.mesh, folder / "api.pvd"), problem.material_index
        for time in problem.march(times, tolerance=case["time"]["tolerance"]):
            rows += [values.displacement[:2].tolist() for values in probes().values()]
            if fields:
                names = "displacement", "full_stress", "von_mises"
                series.write(time, {n: getattr(problem, n) for n in names} | {"region": region})
    return {"rows": rows}


def command(folder):
    from wg_dolfinx import cli

    with contextlib.redirect_stderr(io.StringIO()) as messages:
        status = cli.main(["run", f"{folder}/case.toml", "--force"])
    assert status == 0, messages.getvalue()
    return {}


def timed(function, **arguments):
    began = perf_counter()
    figures = isolated(f"run_overhead.{function}", **arguments)
    return perf_counter() - began, figures


def measure(folder, ranks):
    whole, figures = timed("command", ranks=ranks, folder=str(folder))
    timings = read_summary(folder)["timings"]
    found = np.loadtxt(folder / "results" / "probes.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    scripts = []
    for fields in False, True:
        seconds, answer = timed("script", ranks=ranks, folder=str(folder), fields=fields)
        np.testing.assert_allclose(answer["rows"], found, atol=1e-6 * np.abs(found).max())
        scripts.append(seconds)
    return whole, figures["peak_mb"], whole - timings["plots_s"], timings["output_s"], *scripts


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in CASES:
            folder = Path(scratch) / name
            shutil.copytree(EXAMPLES / name, folder, ignore=shutil.ignore_patterns("results"))
            for ranks in 1, 2:
                best = np.min([measure(folder, ranks) for _ in range(REPEATS)], axis=0)
                rows.append([name, ranks, *best, *best[2] / best[4:]])
    seconds = [f"{side} s" for side in ("no plots", "output", "probes", "fields")]
    table(
        f"The worked cases, best of {REPEATS}. Targets: 60 s, 2 GB, and ratios of 1.2",
        ["case", "ranks", "run s", "peak MB", *seconds, "run / probes", "run / fields"],
        rows,
    )


if __name__ == "__main__":
    main()
