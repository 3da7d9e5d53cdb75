"""Solve the Maxwell problem of Xiao, Zhu and Xie once, and measure the errors.

A `StudyRun` holds the options. Its mesh is the unit square or cube with M boxes a side, and k is
the degree of the stress. The *stabiliser* is the weak Galerkin method's penalty on the jump between
a cell's displacement and its facets' displacement. It is chosen by a name, or by its weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

from mpi4py import MPI

from dolfinx.mesh import DiagonalType, GhostMode, create_unit_cube, create_unit_square

from wg_dolfinx.environment import available_bytes
from wg_dolfinx.errors import InputError, SolveError
from wg_dolfinx.polytopes import AnyMesh, box_mesh, simplices_of, voronoi_mesh
from wg_dolfinx.verification.run import Result, StudyRun
from wg_dolfinx.verification.solutions import ExactSolution
from wg_dolfinx.viscoelastic.materials.elasticity import Isotropic
from wg_dolfinx.viscoelastic.paper.problem import MaxwellProblem

# The vertices of a distorted mesh move at random, by up to this share of a box along each axis.
_DISTORTION = 0.2


def unit_mesh(comm: MPI.Comm, run: StudyRun) -> AnyMesh:
    """Mesh the unit square or cube for a run, in the same way on any number of ranks."""
    corners = [[0.0] * run.dim, [1.0] * run.dim]
    boxes = [run.M] * run.dim
    if run.cells == "voronoi":
        return voronoi_mesh(comm, corners, run.M**run.dim, seed=0)
    if run.cells == "distorted":
        return box_mesh(comm, corners, boxes, distortion=_DISTORTION, seed=0)
    if run.cells == "box":
        return box_mesh(comm, corners, boxes, distortion=0.0, seed=0)

    # What is left is "simplex": triangles or tetrahedra.
    if run.dim == 2:
        return create_unit_square(
            comm, *boxes, ghost_mode=GhostMode.none, diagonal=DiagonalType.left
        )
    return create_unit_cube(comm, *boxes, ghost_mode=GhostMode.none)


def require_memory(comm: MPI.Comm, run: StudyRun) -> None:
    """Raise `InputError` if a run cannot fit in these ranks' memory. All of them must call this."""
    available = available_bytes(comm)
    if run.expected_bytes > available:
        raise InputError(
            f"The run ({run}) needs about {run.expected_bytes / 1e9:,.0f} GB of memory, and there "
            f"are {available / 1e9:,.0f} GB. Lower M or k, or use more machines."
        )


def verify(comm: MPI.Comm, run: StudyRun, on_step: Callable[[float], None] | None = None) -> Result:
    """Carry out a run. Every rank must call this.

    Args:
        comm: The ranks that share it.
        run: The run's options.
        on_step: Called with the time after each step.

    Returns:
        Its errors and its cost.

    Raises:
        InputError: If it cannot fit in memory.
        SolveError: If a solve fails.

    Example:
        >>> verify(MPI.COMM_SELF, StudyRun(M=4, dt=0.25)).stress < 0.05
        True
    """
    require_memory(comm, run)
    began = perf_counter()
    mesh = unit_mesh(comm, run)
    exact = ExactSolution(simplices_of(mesh), run.example, run.lam)
    # "published" stands for the weight 2M on every edge, which reproduces the paper's figures.
    stabiliser = 2.0 * run.M if run.stabiliser == "published" else run.stabiliser

    with MaxwellProblem(
        mesh,
        Isotropic(mu=1.0, lam=run.lam),
        degree=run.k,
        body_force=exact.body_force,
        stabiliser=stabiliser,
    ) as problem:
        problem.prepare(run.dt)
        prepared = perf_counter()
        problem.advance(run.end, dt=run.dt, tolerance=run.tolerance, on_step=on_step)
        solved = perf_counter()

        errors = exact.errors(run.end, problem.stress, problem.velocity, run.k)
        if not all(math.isfinite(error) for error in errors):
            raise SolveError(f"The run ({run}) gave errors that are not finite.")

        setup_seconds = comm.allreduce(prepared - began, MPI.MAX)
        stepping_seconds = comm.allreduce(solved - prepared, MPI.MAX)
        return Result(
            stress=errors.stress,
            velocity=errors.velocity,
            strain=errors.strain,
            steps=problem.steps,
            solves=problem.solves,
            setup_s=setup_seconds,
            step_ms=1e3 * stepping_seconds / problem.steps,
            unknowns=int(problem.num_trace_unknowns),
            solver=problem.solver_name,
            ranks=comm.size,
        )
