"""Solve the Maxwell problem of Xiao, Zhu and Xie once, and measure the errors.

A `StudyRun` holds the options. Its mesh is the user's, or the unit square or cube with M boxes a
side. k is the degree of the stress.

The *stabiliser* is the weak Galerkin method's penalty on the jump between
a cell's displacement and its facets' displacement. It is chosen by a name, or by its weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

from dolfinx.mesh import DiagonalType, GhostMode, create_unit_cube, create_unit_square
from ufl.core.expr import Expr

from wg_dolfinx.environment import available_bytes
from wg_dolfinx.errors import InputError, SolveError
from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.polytopes import AnyMesh, box_mesh, simplices_of, voronoi_mesh
from wg_dolfinx.verification.consistency import check_solution
from wg_dolfinx.verification.examples import example
from wg_dolfinx.verification.run import Result, StudyRun
from wg_dolfinx.verification.solutions import ExactSolution, Scale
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
        InputError: If it cannot fit in memory, or a user's solution cannot serve.
        SolveError: If a solve fails.

    Example:
        >>> verify(MPI.COMM_SELF, StudyRun(M=4, dt=0.25)).stress < 0.05
        True
    """
    require_memory(comm, run)
    laps = _Laps(comm)
    mesh = _mesh_of(comm, run)
    laps.end("mesh_s")

    exact = ExactSolution(simplices_of(mesh), run.solution or example(run.example), run.lam)
    scales = {} if run.solution is None else check_solution(exact, run.end)
    laps.restart()  # The algebra of the exact solution is no work of the solver.

    with _problem(mesh, exact, run) as problem:
        laps.end("spaces_s")
        problem.prepare()
        laps.end("assembly_s")
        problem.prepare(run.dt)
        laps.end("factor_s")
        setup_seconds = sum(laps.seconds.values())

        problem.advance(run.end, dt=run.dt, tolerance=run.tolerance, on_step=on_step)
        laps.end("steps_s")
        errors = exact.errors(run.end, problem.stress, problem.velocity, run.k, scales)
        laps.end("errors_s")
        if not all(math.isfinite(error) for error in errors):
            raise SolveError(f"The run ({run}) gave errors that are not finite.")

        return Result(
            stress=errors.stress,
            velocity=errors.velocity,
            strain=errors.strain,
            steps=problem.steps,
            solves=problem.solves,
            setup_s=setup_seconds,
            step_ms=1e3 * laps.seconds["steps_s"] / problem.steps,
            unknowns=int(problem.num_trace_unknowns),
            solver=problem.solver_name,
            ranks=comm.size,
            remark=_remark_on(scales, run.end),
            **laps.seconds,
        )


def _remark_on(scales: dict[str, Scale], end: float) -> str:
    """A sentence for each error that is not relative to its field at the end."""
    return " ".join(
        f"The exact {name} is zero at t = {end:g}, so its error is {scale.value}."
        for name, scale in scales.items()
    )


def _mesh_of(comm: MPI.Comm, run: StudyRun) -> AnyMesh:
    if run.mesh is None:
        return unit_mesh(comm, run)
    source = run.mesh.source
    return read_mesh(source, comm).mesh if isinstance(source, Path) else source


def _problem(mesh: AnyMesh, exact: ExactSolution, run: StudyRun) -> MaxwellProblem:
    """The problem that has this exact solution."""
    stabiliser: str | float = run.stabiliser
    if stabiliser == "published" and run.mesh is None:
        stabiliser = 2.0 * run.M  # It reproduces the paper's figures, and serves any kind of cell.

    def boundary_velocity(x: Expr, t: Expr) -> Expr:
        return exact.at(exact.velocity, t)

    is_clamped = run.solution is None and run.mesh is None  # The examples vanish on the unit box.
    return MaxwellProblem(
        mesh,
        Isotropic(mu=1.0, lam=run.lam),
        degree=run.k,
        body_force=lambda x, t: exact.at(exact.force, t),
        boundary_velocity=0 if is_clamped else boundary_velocity,
        initial_stress=exact.at(exact.stress, 0.0) if exact.has_stated_stress else None,
        stabiliser=stabiliser,
    )


class _Laps:
    """The seconds of one phase after another. They are those of the slowest rank."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.seconds: dict[str, float] = {}
        self._comm = comm
        self.restart()

    def restart(self) -> None:
        """Begin the next phase, on all ranks at once."""
        self._comm.Barrier()
        self._began = perf_counter()

    def end(self, phase: str) -> None:
        """Wait for all ranks to finish a phase, and begin the next."""
        self.seconds[phase] = self._comm.allreduce(perf_counter() - self._began, MPI.MAX)
        self._began = perf_counter()
