"""The same scheme three ways: this package, NGSolve, and plain DOLFINx with no condensation."""

from __future__ import annotations

import importlib.util
import math

from benchmarks.harness import Figures, isolated, table
from benchmarks.works import WORKS

OURS = "wg-dolfinx"
# The function of each side, and the arguments of each of its runs.
SIDES = {
    OURS: ("with_dolfinx.condensed", [{}, {"ranks": 2}]),
    "NGSolve": ("with_ngsolve.run", [{}, {"threads": 2}]),
    "Plain DOLFINx": ("with_dolfinx.plain", [{}]),
}


def measure(side: str, work: str) -> list[Figures]:
    """The figures on one core and, for most sides, on two."""
    target, runs = SIDES[side]
    if side != "NGSolve":
        isolated(target, work=work, tiny=True)  # fills the caches
    return [isolated(target, work=work, **cores) for cores in runs]


def main() -> None:
    sides = [s for s in SIDES if s != "NGSolve" or importlib.util.find_spec("ngsolve")]
    details, ratios = [], []
    for name, work in WORKS.items():
        found = {side: measure(side, name) for side in sides}
        ours = found[OURS]
        for side, runs in found.items():
            for run in runs:
                if not math.isclose(run["answer"], ours[0]["answer"], rel_tol=1e-4):
                    raise SystemExit(f"{work}: {side} disagrees: {run} against {ours[0]}")
            steps = [*(run["step_ms"] for run in runs), ""][:2]
            label = f"{name}: {work}" if side == OURS else ""
            details.append([label, side, runs[0]["setup_s"], *steps, runs[0]["peak_mb"]])
        if theirs := found.get("NGSolve"):
            pairs = list(zip(theirs, ours, strict=True))
            speeds = [a["step_ms"] / b[key] for key in ("step_ms", "unread_ms") for a, b in pairs]
            ratios.append([name, *speeds])
    times = ["Set-up, s", "Step on 1 core, ms", "On 2"]
    table("stepping", ["Work", "Code", *times, "Peak, MB"], details)
    read = ["Stress read at each step, 1 core", "2 cores", "Not read, 1 core", "2 cores"]
    table("speed-ups", ["Work", *read], ratios)
