"""Run one side of a comparison in a process of its own, and print tables."""

from __future__ import annotations

import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

type Figures = dict[str, Any]


def isolated(target: str, *, ranks: int = 1, cold: bool = False, **arguments: Any) -> Figures:
    """Call "module.function" of this package, and return what it does.

    It adds `peak_mb`, summed over the ranks, and `process_s`, from launch to exit. With
    `cold`, the caches of compiled forms and loops start empty.
    """
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", __name__, target, json.dumps(arguments)]
    # An installed package has its bytecode.
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    start = perf_counter()
    with tempfile.TemporaryDirectory() as empty:
        if cold:
            settings |= {"XDG_CACHE_HOME": empty, "NUMBA_CACHE_DIR": empty}
        output = subprocess.check_output(
            command, env=os.environ | settings, cwd=Path(__file__).parents[1], text=True
        )
    return json.loads(output.splitlines()[-1]) | {"process_s": perf_counter() - start}


def step_ms(step: Callable[[], object], count: int, blocks: int = 5) -> float:
    """Take `count` steps. The time of one is the mean over the fastest of a few blocks."""
    each = count // blocks
    return (
        1e3 * min(timeit.repeat(step, "import gc; gc.enable()", number=each, repeat=blocks)) / each
    )


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, under the comment that marks its place in docs/performance.md."""
    lines = [header, ["---"] * len(header), *(map(_text, row) for row in rows)]
    print(f"\n<!-- TABLE {name} -->\n")
    for line in lines:
        print("|", " | ".join(line), "|", flush=True)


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
