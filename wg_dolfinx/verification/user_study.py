"""A convergence study in one call, for users' own solutions and meshes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ufl.core.expr import Expr

from wg_dolfinx.errors import InputError, on_first_rank, warn
from wg_dolfinx.verification.convergence import Row, remarks, study_rows
from wg_dolfinx.verification.output import scaling_rows, write_errors, write_scaling
from wg_dolfinx.verification.own_meshes import MeshSource, survey
from wg_dolfinx.verification.run import Field, Solution, StudyRun, mesh_options
from wg_dolfinx.verification.study import Study

# What messages call the values of each kind.
_KINDS: dict[type, str] = {Integral: "whole numbers", Real: "numbers", object: "entries"}


def convergence_study(
    displacement: Field,
    meshes: Sequence[int] | Sequence[MeshSource],
    *,
    stress: Field | None = None,
    degree: int | Sequence[int] = 1,
    dt: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    end: float = 1.0,
    lam: float | Sequence[float] = 1.0,
    stabiliser: str = "diameter",
    dim: int | None = None,
    output: str | os.PathLike[str] | None = None,
    timings: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[Row]:
    """Measure the errors and orders of the paper's scheme against your exact solution. Collective.

    The model is that of `MaxwellProblem`, with μ = 1. The body force, the velocity of the boundary
    and the initial stress are derived from the solution. Every combination of `meshes`, `degree`,
    `dt` and `lam` is solved.

    Args:
        displacement: u, as a function of the UFL symbols `(x, t)` that returns its components.
        meshes: Mesh files, DOLFINx meshes or polytopal meshes, of any domain. Or numbers M, for
            simplices in the unit square or cube with M boxes a side.
        stress: σ, as such a function that returns its rows. By default, the stress that u causes
            in a body that starts with none. That can be derived if the time enters u only by whole
            powers, and by exp, sin, cos, sinh and cosh of multiples of t.
        degree: k, the degree of the stress.
        dt: The step of backward Euler, which must divide `end`.
        tolerance: The relative error in time that is allowed, in place of `dt`.
        end: The time at which the errors are measured.
        lam: Lamé's first parameter.
        stabiliser: "diameter", "published" or "matched", as for `MaxwellProblem`.
        dim: The dimension, where `meshes` are numbers. By default 2.
        output: A folder for the CSV file, the LaTeX table and the plots. By default none are made.
        timings: Whether all ranks do each run together, with its forms compiled beforehand. The
            times by phase then also go to scaling.csv and scaling.tex.
        comm: The ranks that share the work.

    Returns:
        A dictionary for each run, with the columns of study.csv, on every rank.

    Raises:
        InputError: If an argument cannot be used, the stress contradicts the law
            σ + σ_t = C ε(u_t), or it is left out and cannot be derived.
        SolveError: If a solve fails.

    Example:
        >>> import ufl
        >>> import wg_dolfinx as wg
        >>> def wave(x, t):
        ...     return [ufl.sin(x[1] - t), 0]
        >>> coarse, fine = wg.convergence_study(wave, [4, 8], tolerance=1e-6)
        >>> round(fine["stress_order_M"])
        2
    """
    _require_function(displacement, "displacement")
    if stress is not None:
        _require_function(stress, "stress")
    for name, value in {"end": end, "tolerance": 0 if tolerance is None else tolerance}.items():
        if not isinstance(value, Real):
            raise InputError(f"{name} must be one number, not {value!r}.")
    solution = Solution(displacement, stress)

    sources = _listed(meshes, "meshes", object)
    of_meshes: list[dict[str, Any]]  # the fields of a run that each mesh sets
    if all(isinstance(source, Integral) for source in sources):
        of_meshes = [{"M": int(M), "dim": 2 if dim is None else dim} for M in sources]
    else:
        of_meshes = [mesh_options(mesh, dim) for mesh in survey(comm, sources)]

    degrees = [int(k) for k in _listed(degree, "degree", Integral)]
    lams = [float(value) for value in _listed(lam, "lam", Real)]
    steps = [None] if dt is None else [float(step) for step in _listed(dt, "dt", Real)]
    runs = []
    for k, one_lam, step, of_mesh in product(degrees, lams, steps, of_meshes):
        run = StudyRun(
            k=k,
            dt=step,
            tolerance=tolerance,
            end=end,
            lam=one_lam,
            stabiliser=stabiliser,
            solution=solution,
            **of_mesh,
        )
        runs.append(run)

    folder = None if output is None else Path(output)
    # Nothing tells whether a function has changed since an earlier call, so no run is kept.
    study = Study(comm, runs, folder, keep=False, timed=timings)
    study.complete()
    if folder is not None:
        on_first_rank(comm, lambda: _write(study, folder))
    for remark in remarks(study.results):
        warn(comm, remark)
    return study_rows(study.results)


def _write(study: Study, folder: Path) -> None:
    write_errors(folder, study.results)
    if study.is_timed:
        write_scaling(folder, scaling_rows(study.timings()))


def _require_function(field: object, name: str) -> None:
    if not callable(field) or isinstance(field, Expr):  # UFL is callable too, but is for one mesh.
        raise InputError(f"Give the exact {name} as a function of the UFL symbols (x, t).")


def _listed(given: object, name: str, kind: type) -> list:
    """One value or several, as a list of at least one."""
    values = [given]
    if isinstance(given, Iterable) and not isinstance(given, str):
        values = list(given)
    if not values or not all(isinstance(value, kind) for value in values):
        raise InputError(f"{name} needs one or more {_KINDS[kind]}, not {given!r}.")
    return values
