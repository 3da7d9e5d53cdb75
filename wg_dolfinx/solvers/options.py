"""PETSc options: the defaults for direct solves, and how the user's override them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

type Options = Mapping[str, Any]


def has_package(name: str) -> bool:
    """Whether PETSc was built with this external package."""
    return PETSc.Sys.hasExternalPackage(name)


def sparse_direct(ranks: int, symmetric: bool) -> Options:
    """The best general sparse factorisation that this PETSc has."""
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    if has_package("mumps"):
        kind = "cholesky" if symmetric else "lu"
        return options | {"pc_type": kind, "pc_factor_mat_solver_type": "mumps"}
    if has_package("superlu_dist"):
        return options | {"pc_factor_mat_solver_type": "superlu_dist"}
    return options if ranks == 1 else options | {"pc_type": "redundant"}


def overridden(defaults: Options, given: Options) -> Options:
    """The defaults with the user's options on top.

    Another `pc_type` also drops the defaults that only suit the one it replaces.
    """
    if given.get("pc_type", defaults["pc_type"]) == defaults["pc_type"]:
        return {**defaults, **given}
    direct = given["pc_type"] in ("lu", "cholesky")
    return {"ksp_type": "preonly"} | dict(given) if direct else {"ksp_rtol": 1e-10} | dict(given)


@contextmanager
def applied(prefix: str, options: Options, override: bool = False) -> Iterator[None]:
    """Put options into PETSc's database for a while. Those already there win, unless `override`."""
    database = PETSc.Options(prefix)
    before = database.getAll()
    added = [key for key in options if override or not database.hasName(key)]
    for key in added:
        database[key] = options[key]
    try:
        yield
    finally:
        for key in added:
            if key in before:
                database[key] = before[key]
            else:
                del database[key]


def with_database(prefix: str, options: Options | None) -> dict[str, Any]:
    """The user's options: those of the dictionary, and on top those of PETSc's database."""
    given = {key.lstrip("-"): value for key, value in (options or {}).items()}
    return given | PETSc.Options(prefix).getAll()
