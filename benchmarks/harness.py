"""Run one side of a comparison in a process of its own, and print tables."""

from __future__ import annotations

import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

type Figures = dict[str, Any]


def isolated(target: str, *, ranks: int = 1, cold: bool = False, **arguments: Any) -> Figures:
    """Call "module.function" of this package, and add `peak_mb`, summed over the ranks.

    With `cold`, the caches of compiled forms and loops start empty.
    """
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", __name__, target, json.dumps(arguments)]
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as empty:
        if cold:
            settings |= {"XDG_CACHE_HOME": empty, "NUMBA_CACHE_DIR": empty}
        output = subprocess.check_output(
            command, env=os.environ | settings, cwd=Path(__file__).parents[1], text=True
        )
    return json.loads(output.splitlines()[-1])


def timed_steps(step: Callable[[], object], count: int, blocks: int = 5) -> Figures:
    """Take `count` steps. The time of one is the mean over the fastest of a few blocks."""
    spans = []
    for _ in range(blocks):
        start = perf_counter()
        for _ in range(count // blocks):
            step()
        spans.append(perf_counter() - start)
    return {"step_ms": 1e3 * min(spans) / (count // blocks), "steps_s": sum(spans)}


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    lines = [list(header), *([_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _serve(target: str, arguments: str) -> None:
    module, _, function = target.rpartition(".")
    call = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    figures = call(**json.loads(arguments))
    peak, rank = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, 0
    if MPI := sys.modules.get("mpi4py.MPI"):
        peak, rank = MPI.COMM_WORLD.allreduce(peak), MPI.COMM_WORLD.rank
    if rank == 0:
        print(json.dumps(figures | {"peak_mb": peak}))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
