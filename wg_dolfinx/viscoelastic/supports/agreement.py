"""Whether two supports that fix one direction twice prescribe the same motion.

Values are compared as they were stated, and are not evaluated. Only a constant counts as its
number. The user may overwrite a constant at any time, so two supports that agree through their
constants are compared again whenever the inputs are read.
"""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

from dolfinx import fem
from ufl.classes import Indexed
from ufl.core.expr import Expr

from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.conditions.actions import Action


class _Pair(NamedTuple):
    """Two supports that fix one direction twice."""

    first: Action
    second: Action


class Agreements:
    """The pairs of supports that must go on agreeing. A rank has those that meet on its cells."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._pairs: list[_Pair] = []

    def admit(self, first: Action, second: Action) -> bool:
        """Whether two supports agree at present. If so, `check` holds them to it."""
        if not _agree(first, second):
            return False
        if _Pair(first, second) not in self._pairs:
            self._pairs.append(_Pair(first, second))
        return True

    def check(self) -> None:
        """Raise `InputError` if a constant has changed so that a pair disagrees. Collective."""
        with collective(self._comm):
            for first, second in self._pairs:
                if not _agree(first, second):
                    raise InputError(
                        f"{first.name} and {second.name} conflict: they prescribe the same motion "
                        "where they meet, and their constants have come to differ. Give both the "
                        "same constant, or change the two together."
                    )


def _agree(first: Action, second: Action) -> bool:
    """Whether two supports prescribe the same motion in the directions that they share."""
    if first.axes is not None and second.axes is not None:
        shared_axes = set(first.axes) & set(second.axes)
        return all(_same_motion(first, second, axis) for axis in shared_axes)

    # At least one is along the normal, so they cannot be compared axis by axis. They agree if both
    # are zero, or if one only repeats the other.
    if is_zero(first.value) and is_zero(second.value):
        return True
    both_along_normal = first.axes is None and second.axes is None
    return both_along_normal and _same_history(first, second) and _equal(first.given, second.given)


def _same_motion(first: Action, second: Action, axis: int) -> bool:
    """Whether two supports prescribe the same along one axis. Zero is zero in any history."""
    # `given` is the value as the user stated it. For a support along axes, it is a UFL vector.
    assert isinstance(first.given, Expr)
    assert isinstance(second.given, Expr)
    if is_zero(first.given[axis]) and is_zero(second.given[axis]):
        return True
    return _same_history(first, second) and _equal(first.given[axis], second.given[axis])


def _same_history(first: Action, second: Action) -> bool:
    """Whether both are displacements or both are velocities, with the same factor in time."""
    # `amplitude` is the function of time that multiplies the value, or `None` for 1.
    return first.role == second.role and first.amplitude == second.amplitude


def _equal(first: object, second: object) -> bool:
    return _comparable(first) == _comparable(second)


def _comparable(value: object) -> object:
    """A user's value in a form that `==` can compare: its present number, or UFL's text."""
    if not isinstance(value, Expr):
        return value
    if is_zero(value):
        return 0.0
    if isinstance(value, fem.Constant):
        return float(value.value)
    if isinstance(value, Indexed):
        vector, indices = value.ufl_operands
        if isinstance(vector, fem.Constant):
            return float(vector.value[tuple(int(index) for index in indices)])
    return repr(value)
