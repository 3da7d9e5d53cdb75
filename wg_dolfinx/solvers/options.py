"""PETSc options: the defaults for direct solves, and how the user's override them.

PETSc reads options from one global database, in which a prefix tells whose they are. Here they are
kept in dictionaries, without the prefix, and are in the database only while a solver is set up.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

# A user's value may be anything that PETSc can turn into text.
type Options = Mapping[str, Any]

# The tolerance with a preconditioner of the user's own. PETSc's default of 1e-5 is too loose.
_KRYLOV_TOLERANCE = 1e-10


def has_package(name: str) -> bool:
    """Whether PETSc was built with this external package."""
    return PETSc.Sys.hasExternalPackage(name)


def sparse_direct(ranks: int, symmetric: bool) -> Options:
    """The options for the best general sparse factorisation that this PETSc has."""
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    if has_package("mumps"):
        options["pc_type"] = "cholesky" if symmetric else "lu"
        options["pc_factor_mat_solver_type"] = "mumps"
    elif has_package("superlu_dist"):
        options["pc_factor_mat_solver_type"] = "superlu_dist"
    elif ranks > 1:
        # PETSc's own LU is serial, so each rank factors a copy of the whole matrix.
        options["pc_type"] = "redundant"
    return options


def overridden(defaults: Options, given: Options) -> Options:
    """The defaults with the user's options on top.

    The defaults belong to their own `pc_type`. So if the user asks for another, they are dropped,
    and only what any factorisation or any Krylov method needs is added.
    """
    pc_type = given.get("pc_type", defaults["pc_type"])
    if pc_type == defaults["pc_type"]:
        return {**defaults, **given}
    if pc_type in ("lu", "cholesky"):
        return {"ksp_type": "preonly", **given}
    return {"ksp_rtol": _KRYLOV_TOLERANCE, **given}


@contextmanager
def applied(prefix: str, options: Options, override: bool = False) -> Iterator[None]:
    """Put options into PETSc's database for the block, and then leave it as it was.

    Args:
        prefix: Their prefix in the database.
        options: The options, without the prefix.
        override: Whether they replace options that are there already. Otherwise those win.
    """
    database = PETSc.Options(prefix)
    before = database.getAll()
    changed = [key for key in options if override or not database.hasName(key)]
    for key in changed:
        database[key] = options[key]

    try:
        yield
    finally:
        for key in changed:
            if key in before:
                database[key] = before[key]
            else:
                del database[key]


def with_database(prefix: str, options: Options | None) -> dict[str, Any]:
    """All the user's options: those of the dictionary, and on top those of PETSc's database."""
    given = {key.lstrip("-"): value for key, value in (options or {}).items()}
    return given | PETSc.Options(prefix).getAll()
