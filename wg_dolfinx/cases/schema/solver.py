"""The table `[solver]` of a case file: how the linear systems are solved.

Each `key` has its line in the manual. The `Translation` collects the arguments of the problem.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.shorthands import choice
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.errors import InputError


def _check_option(value: object) -> object:
    if not isinstance(value, str | int | float):  # True and false count as integers.
        raise InputError("must be a word, a number, true or false")
    return value


class Solver(Table):
    """The kind of solver, and options for PETSc."""

    method: Annotated[str, choice("auto", "direct", "iterative")] = key(
        '`"direct"`, `"iterative"`, or `"auto"` to choose by the size of the problem',
        default="auto",
    )
    petsc_options: dict[str, Annotated[object, AfterValidator(_check_option)]] = key(
        'Options that override the choice, as `{ ksp_type = "cg", pc_type = "gamg" }`', default={}
    )

    def translate(self, translation: Translation, name: str) -> None:
        """Set the keywords of `ViscoelasticProblem` that choose its solver."""
        translation.options["petsc_options"] = self.petsc_options or None
        translation.options["solver"] = self.method
