"""A step on polygons against one on triangles, at about the same number of trace unknowns."""

from __future__ import annotations

from mpi4py import MPI

from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg
from benchmarks.harness import step_ms, table
from benchmarks.with_dolfinx import sine_force
from benchmarks.works import DT

COMM, SQUARE = MPI.COMM_SELF, [[0, 0], [1, 1]]


def main() -> None:
    meshes = {
        "triangles": create_unit_square(COMM, 64, 64),
        "distorted quadrilaterals": wg.box_mesh(COMM, SQUARE, 78, distortion=0.2),
        "Voronoi cells": wg.voronoi_mesh(COMM, SQUARE, 4140),
    }
    rows = []
    for name, mesh in meshes.items():
        unit = wg.Isotropic(mu=1, lam=1)
        with wg.MaxwellProblem(mesh, unit, degree=2, body_force=sine_force) as problem:
            rows.append([name, problem.num_trace_unknowns, step_ms(lambda: problem.step(DT), 100)])
    rows = [[*row, row[2] / row[1] * rows[0][1] / rows[0][2]] for row in rows]
    header = ["Cells", "Trace unknowns", "Step, ms", "Cost of an unknown against triangles"]
    table("polytopes", header, rows)
