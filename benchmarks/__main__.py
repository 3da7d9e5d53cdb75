"""Run all benchmarks, or those that are named, and print the tables of docs/performance.md."""

import argparse
import subprocess
import sys
from time import perf_counter

PARTS = (
    "lagrange",
    "stepping",
    "history",
    "scaling",
    "iterations",
    "polytopes",
    "condensation",
    "run_overhead",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parts = parser.parse_args().parts or PARTS
if unknown := set(parts) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
failed = []
for part in parts:
    start = perf_counter()
    # A process that has started MPI cannot start mpiexec, so each part has its own.
    command = [sys.executable, "-c", f"from benchmarks.{part} import main; main()"]
    if subprocess.run(command).returncode:
        failed.append(part)
    print(f"\n{part} took {perf_counter() - start:.0f} s.", file=sys.stderr)
sys.exit(f"Failed: {', '.join(failed)}." if failed else 0)
