"""The same scheme three ways: this package, NGSolve, and plain DOLFINx with no condensation."""

from __future__ import annotations

import importlib.util
import math
from time import perf_counter

import numpy as np

from benchmarks.harness import Figures, isolated, table
from benchmarks.works import WORKS

OURS = "wg-dolfinx"
# The function of each side, and the argument that gives it more cores.
SIDES = {
    OURS: ("with_dolfinx.condensed", "ranks"),
    "NGSolve": ("with_ngsolve.run", "threads"),
    "plain DOLFINx": ("with_dolfinx.plain", "ranks"),
}


def bandwidth() -> Figures:
    """Bytes a second that one core reads from memory."""
    array, spans = np.ones(2**27), []
    for _ in range(5):
        start = perf_counter()
        array @ array
        spans.append(perf_counter() - start)
    return {"bytes_per_s": array.nbytes / min(spans)}


def measure(side: str, work: int) -> dict[int, Figures]:
    """The figures on one core and on two."""
    target, cores = SIDES[side]
    isolated(target, work=work, tiny=True)  # fills the caches
    return {count: isolated(target, work=work, **{cores: count}) for count in (1, 2)}


def best(runs: dict[int, Figures], key: str) -> float:
    return min(run[key] for run in runs.values())


def main() -> None:
    sides = [s for s in SIDES if s != "NGSolve" or importlib.util.find_spec("ngsolve")]
    speed = isolated("stepping.bandwidth")["bytes_per_s"]
    details, ratios = [], []
    for index, work in enumerate(WORKS):
        found = {side: measure(side, index) for side in sides}
        ours = found[OURS]
        for side, runs in found.items():
            for run in runs.values():
                if not math.isclose(run["answer"], ours[1]["answer"], rel_tol=1e-4):
                    raise SystemExit(f"{work}: {side} disagrees: {run} against {ours[1]}")
                run["total_s"] = run["setup_s"] + run["steps_s"]
            first = "-"
            if side == OURS:
                first = isolated(SIDES[side][0], cold=True, work=index)["setup_s"]
            steps = [runs[count]["step_ms"] for count in (1, 2)]
            times = [best(runs, "setup_s"), *steps, best(runs, "total_s")]
            details.append([str(work), side, first, *times, best(runs, "peak_mb")])

        def speed_up(side: str, key: str, found: dict = found) -> float | str:
            return best(found[side], key) / best(found[OURS], key) if side in found else "-"

        ratios.append([
            str(work),
            speed_up("NGSolve", "step_ms"),
            work.target,
            speed_up("NGSolve", "setup_s"),
            speed_up("plain DOLFINx", "step_ms"),
            ours[1]["step_ms"] / ours[2]["step_ms"],
            1e3 * ours[1]["bytes"] / speed,
        ])  # fmt: skip
    times = ["First set-up, s", "Set-up, s", "Step, 1 core, ms", "2 cores", "Whole run, s"]
    table("Times and peak memory", ["Work", "Code", *times, "MB"], details)
    against = ["Step against NGSolve", "Target", "Set-up against NGSolve", "Step against plain"]
    table(
        f"Speed-ups, and the limit for one core at {speed / 1e9:.0f} GB/s",
        ["Work", *against, "2 ranks against 1", "Limit, ms"],
        ratios,
    )
