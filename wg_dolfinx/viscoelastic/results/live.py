"""Functions that follow the state, so that a user's form is built on them once.

A compiled form reads the array of each of its functions when it is assembled. So a *live* function
is one whose array is overwritten whenever the state has changed. `Evolution` says when that is.
"""

from __future__ import annotations

from typing import get_args

from dolfinx import fem

from wg_dolfinx.errors import InputError
from wg_dolfinx.text import quoted
from wg_dolfinx.viscoelastic.reprs import brief
from wg_dolfinx.viscoelastic.results.fields import FieldName, Fields
from wg_dolfinx.viscoelastic.step.state import Instant

_NAMES = get_args(FieldName.__value__)


def check_field_name(name: object) -> None:
    """Raise `InputError` unless a field has this name."""
    if not isinstance(name, str) or name not in _NAMES:
        raise InputError(f"live takes the name of a field, not {brief(name)}: {quoted(_NAMES)}.")


class LiveFields:
    """The live functions that the user has asked for. Every method is collective."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._functions: dict[FieldName, fem.Function] = {}
        self._shown: Instant | None = None  # The state that all the functions hold.

    def function(self, name: FieldName, now: Instant) -> fem.Function:
        """The one live function of this name. `now` is the present state."""
        self.show(now)
        if name not in self._functions:
            self._functions[name] = self._fields.named(name, now)
        return self._functions[name]

    def show(self, now: Instant) -> None:
        """Write a state into all the functions, with their ghosts, unless they hold it already."""
        if now is self._shown:
            return

        self._shown = None  # If this is cut short, the next call starts again.
        for name, function in self._functions.items():
            function.x.array[:] = self._fields.named(name, now).x.array
        self._shown = now
