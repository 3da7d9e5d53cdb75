"""The options of `study` that bring the user's own exact solution and mesh files.

They become fields of `StudyRun`. Formulas are parsed as those of a case file are, and are never
executed. The functions import the heavy libraries themselves, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wg_dolfinx.cli.progress import note
from wg_dolfinx.errors import AccuracyWarning, InputError, named
from wg_dolfinx.verification.run import Solution, mesh_options

if TYPE_CHECKING:
    from mpi4py import MPI

    from ufl.core.expr import Expr

    from wg_dolfinx.cases.formulas.expressions import Expression

# The flags that these options replace or imply. In a study they are None unless they are given.
REPLACEABLE = ("--example", "--dim", "-M", "--cells")
_AXES = "xyz"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options. Call this after all others are added."""
    group = parser.add_argument_group("your own solution and meshes")
    group.add_argument(
        "--displacement",
        nargs="+",
        metavar="FORMULA",
        help="the exact displacement, in place of --example: a formula in x, y, z, t for each axis",
    )
    group.add_argument(
        "--stress",
        nargs="+",
        metavar="FORMULA",
        help="its stress: xx xy yy, or xx xy xz yy yz zz (default: derived, from none at t = 0)",
    )
    group.add_argument(
        "--meshes",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="mesh files, in place of -M and --cells",
    )
    # argparse would take the formula "-exp(-t)*x" for an unknown flag. It lets through whatever
    # looks like a negative number, and has no public way to say what that is.
    parser._negative_number_matcher = re.compile(r"-[^-]")


def refuse_clashes(options: argparse.Namespace) -> None:
    """Raise `InputError` if one option would make another count for nothing."""
    if options.displacement and options.example:
        raise InputError("Give either --example or --displacement.")
    if options.stress and not options.displacement:
        raise InputError("--stress needs the --displacement that belongs to it.")
    if options.meshes and (options.M or options.cells):
        raise InputError("Give either --meshes, or -M and --cells.")


def solution_options(options: argparse.Namespace) -> dict[str, Any]:
    """The fields of a run that the formulas set. There are none without formulas."""
    if not options.displacement:
        return {}

    dim = len(options.displacement)
    if dim not in (2, 3) or options.dim not in (None, dim):
        raise InputError(
            f"--displacement needs a formula for each of the {options.dim or '2 or 3'} axes, but "
            f"has {dim}. Put each formula in quotes."
        )
    displacement = partial(_vector, _parsed("--displacement", options.displacement, dim))
    text = f"u = {'; '.join(options.displacement)}"
    if not options.stress:
        return {"dim": dim, "solution": Solution(displacement, None, text)}

    names = [_AXES[i] + _AXES[j] for i, j in _upper_triangle(dim)]
    if len(options.stress) != len(names):
        raise InputError(
            f"In {dim}D, --stress needs the {len(names)} formulas {' '.join(names)}, but has "
            f"{len(options.stress)}. Put each formula in quotes."
        )
    stress = partial(_symmetric_tensor, _parsed("--stress", options.stress, dim))
    text += f"; stress = {'; '.join(options.stress)}"
    return {"dim": dim, "solution": Solution(displacement, stress, text)}


def options_of_meshes(comm: MPI.Comm, options: argparse.Namespace) -> list[dict[str, Any]]:
    """For each mesh file, the fields of a run that it sets. Collective."""
    from wg_dolfinx.verification.own_meshes import survey

    if not options.meshes:
        return []
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as doubts:
        meshes = survey(comm, options.meshes)
    for doubt in doubts:
        note(f"Warning: {doubt.message}")
    if options.displacement and len(options.displacement) != meshes[0].dim:
        raise InputError(
            f"The meshes are {meshes[0].dim}D, but --displacement has {len(options.displacement)} "
            "formulas. Give one for each axis."
        )
    return [mesh_options(mesh, options.dim) for mesh in meshes]


def _parsed(flag: str, texts: Sequence[str], dim: int) -> list[Expression]:
    from wg_dolfinx.cases.formulas.expressions import parse_value

    with named(flag):
        formulas = [parse_value(text) for text in texts]
        if dim == 2 and any("z" in formula.variables for formula in formulas):
            raise InputError("a solution with two components is 2D, and has no z.")
    return formulas


def _vector(formulas: Sequence[Expression], x: Expr, t: Expr) -> list[Expr]:
    import ufl

    from wg_dolfinx.cases.formulas.operations import to_ufl

    variables = {"t": t} | dict(zip(_AXES, x, strict=False))
    # The numbers stay numbers, since the stress can be derived only from rates that are known.
    return [to_ufl(formula.tree, variables, ufl.as_ufl) for formula in formulas]


def _symmetric_tensor(formulas: Sequence[Expression], x: Expr, t: Expr) -> list[list[Expr]]:
    dim = len(x)
    entries = dict(zip(_upper_triangle(dim), _vector(formulas, x, t), strict=True))
    return [[entries[min(i, j), max(i, j)] for j in range(dim)] for i in range(dim)]


def _upper_triangle(dim: int) -> list[tuple[int, ...]]:
    """The row and column of each entry on or above the diagonal, row by row."""
    return list(combinations_with_replacement(range(dim), 2))
