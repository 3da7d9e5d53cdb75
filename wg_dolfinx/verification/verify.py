"""Solve the paper's problem once, and measure the errors."""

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

_DISTORTION = 0.2


def unit_mesh(comm: MPI.Comm, run: StudyRun) -> AnyMesh:
    """Mesh the unit square or cube, in the same way on any number of ranks.

    Args:
        comm: The ranks.
        run: The run's options.

    Returns:
        The mesh.
    """
    box, boxes = [run.dim * [0.0], run.dim * [1.0]], run.dim * [run.M]
    if run.cells == "voronoi":
        return voronoi_mesh(comm, box, run.M**run.dim, seed=0)
    if run.cells != "simplex":
        distortion = _DISTORTION if run.cells == "distorted" else 0.0
        return box_mesh(comm, box, boxes, distortion=distortion, seed=0)
    if run.dim == 2:
        return create_unit_square(
            comm, *boxes, ghost_mode=GhostMode.none, diagonal=DiagonalType.left
        )
    return create_unit_cube(comm, *boxes, ghost_mode=GhostMode.none)


def require_memory(comm: MPI.Comm, run: StudyRun) -> None:
    """Refuse a run that is too large. Collective.

    Args:
        comm: The ranks that would do it.
        run: The run's options.

    Raises:
        InputError: If it cannot fit in the memory of their machines.
    """
    available = available_bytes(comm)
    if run.expected_bytes > available:
        raise InputError(
            f"The run ({run}) needs about {run.expected_bytes / 1e9:,.0f} GB of memory, and there "
            f"are {available / 1e9:,.0f} GB. Lower M or k, or use more machines."
        )


def verify(comm: MPI.Comm, run: StudyRun, on_step: Callable[[float], None] | None = None) -> Result:
    """Carry out a run. Collective.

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
    start = perf_counter()
    mesh = unit_mesh(comm, run)
    exact = ExactSolution(simplices_of(mesh), run.example, run.lam)
    with MaxwellProblem(
        mesh,
        Isotropic(mu=1.0, lam=run.lam),
        degree=run.k,
        body_force=exact.body_force,
        stabiliser=2.0 * run.M if run.stabiliser == "published" else run.stabiliser,
    ) as problem:
        problem.prepare(run.dt)
        ready = perf_counter()
        problem.advance(run.end, dt=run.dt, tolerance=run.tolerance, on_step=on_step)
        stepping = perf_counter() - ready
        errors = exact.errors(run.end, problem.stress, problem.velocity, run.k)
        if not all(map(math.isfinite, errors.values())):
            raise SolveError(f"The run ({run}) gave errors that are not finite.")
        return Result(
            errors["stress"],
            errors["velocity"],
            errors["strain"],
            steps=problem.steps,
            solves=problem.solves,
            setup_s=comm.allreduce(ready - start, MPI.MAX),
            step_ms=1e3 * comm.allreduce(stepping, MPI.MAX) / problem.steps,
            unknowns=int(problem.num_trace_unknowns),
            solver=problem.solver_name,
            ranks=comm.size,
        )
