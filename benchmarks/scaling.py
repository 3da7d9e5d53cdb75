"""Memory and time of large 3D runs with the iterative solver, through `wg-dolfinx run`."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import isolated, table
from benchmarks.run_overhead import read_summary

# (M, ranks)
RUNS = [(12, 1), (20, 1), (20, 2)]
CASE = """
mesh = {{ box = [[0, 0, -1], [1, 1, 0]], divisions = [{M}, {M}, {M}] }}
material = [{{ mu = 1, bulk = 2, relaxation_time = 1, relaxes = "shear" }}]
boundary = [
  {{ on = "zmin", displacement = [0, 0, 0] }},
  {{ on = "zmax", pressure = "1e-3 * t * exp(-(x^2 + y^2) / 0.1)" }},
]
time = {{ end = 2, step = 1 }}
solver = {{ method = "iterative" }}
"""


def measure(M: int, ranks: int) -> list[Any]:
    """The cells, ranks, unknowns, iterations of a solve, seconds and peak memory of one run."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(CASE.format(M=M))
        run = isolated("run_overhead.command", ranks=ranks, folder=folder)
        solver = read_summary(Path(folder))["solver"]
    sizes = 6 * M**3, ranks, 9 * (12 * M**3 + 6 * M**2)
    return [*sizes, solver["iterations"] // solver["solves"], run["process_s"], run["peak_mb"]]


def main() -> None:
    measure(2, 1)  # fills the caches
    small, *larger = (measure(M, ranks) for M, ranks in RUNS)
    growth = 1024 * (larger[0][-1] - small[-1]) / (larger[0][0] - small[0])
    header = ["Tetrahedra", "Ranks", "Trace unknowns", "Iterations a solve", "Whole run, s"]
    rows = [[*small, ""], [*larger[0], growth], [*larger[1], ""]]
    table("scaling", [*header, "Peak, MB", "kB for one more tetrahedron"], rows)
