"""PETSc options: the defaults for direct solves, and how the user's override them.

PETSc reads options from one global database, in which a prefix tells whose they are. Here they are
kept in dictionaries, without the prefix, and are in the database only while PETSc may read them.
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
# The name of an option that asks for a report has one of these in it.
_VIEWER_WORDS = ("_monitor", "_view", "_converged_reason", "_converged_rate")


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
def applied(prefix: str, options: Options, override: bool = False) -> Iterator[set[str]]:
    """Put options into PETSc's database for the block, and then leave it as it was.

    Args:
        prefix: Their prefix in the database.
        options: The options, without the prefix, and with names in lower case.
        override: Whether they replace options that are there already. Otherwise those win.

    Yields:
        A set, which after the block has the names of those options that PETSc has read.
    """
    database = PETSc.Options()
    before = in_database(prefix)
    added = [name for name in options if name not in before]
    differing = [name for name in options if name in before and options[name] != before[name]]
    replaced = differing if override else []
    for name in added + replaced:
        database[prefix + name] = options[name]

    read: set[str] = set()
    try:
        yield read
    finally:
        read.update(name for name in options if database.used(prefix + name))
        for name in added:
            del database[prefix + name]
        for name in replaced:
            database[prefix + name] = before[name]


def with_database(prefix: str, options: Options | None) -> dict[str, Any]:
    """All the user's options: those of the dictionary, and on top those of PETSc's database."""
    return normalised(options) | in_database(prefix)


def in_database(prefix: str) -> dict[str, str | None]:
    """The options in PETSc's database that have this prefix, without it. A flag's value is None."""
    # Asked for one prefix, petsc4py would take an option with another for the value of a flag.
    everything = PETSc.Options().getAll()
    return {
        name.lower().removeprefix(prefix.lower()): value
        for name, value in everything.items()
        if name.lower().startswith(prefix.lower())
    }


def normalised(options: Options | None) -> dict[str, Any]:
    """The user's dictionary with names as `in_database` gives them, and values that PETSc takes."""
    result = {}
    for key, value in (options or {}).items():
        name = key.lstrip("-").lower()  # PETSc ignores case.
        if not (is_viewer(name) and isinstance(value, bool)):
            result[name] = value
        elif value:  # A case file has no None, and PETSc would look for a viewer called "true".
            result[name] = None
    return result


def is_viewer(name: str) -> bool:
    """Whether an option asks for a report. Its value, if it has one, says where that goes."""
    return any(word in name for word in _VIEWER_WORDS)
