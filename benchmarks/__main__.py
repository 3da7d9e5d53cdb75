"""Run all benchmarks, or those that are named."""

import argparse
import subprocess
import sys

PARTS = (
    "stepping",
    "lagrange",
    "polytopes",
    "iterations",
    "scaling",
    "condensation",
    "run_overhead",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parts = parser.parse_args().parts or PARTS
if unknown := set(parts) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
for part in parts:
    # A process that has started MPI cannot start mpiexec, so each part has its own.
    subprocess.run(
        [sys.executable, "-c", f"from benchmarks.{part} import main; main()"], check=True
    )
