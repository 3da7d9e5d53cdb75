"""Short reprs, as a notebook shows them.

A repr reads like the call that makes the object. Whatever would be long, or would show an address,
is named in angle brackets instead. Nothing here communicates, so one rank may print alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

# A list or an array with more entries is not written out. A 3 × 3 tensor just fits.
_MOST_ENTRIES = 9
# Nor is a text that is longer than a line, such as that of a list of Prony terms.
_LONGEST_TEXT = 100


class Brief:
    """Gives a dataclass a short repr, without the fields that have their defaults."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        # `dataclass` writes its own repr over an inherited one, but not over one in the class.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        if not is_dataclass(self):  # Such as a user's law of creep.
            return call_text(self, {})

        stated = {}
        # As in a call, the keywords come last.
        for field in sorted(fields(self), key=lambda field: field.kw_only is True):
            value = getattr(self, field.name)
            if field.repr and value is not field.default:
                stated[field.name] = value
        return call_text(self, stated)


def call_text(owner: object, arguments: Mapping[str, object]) -> str:
    """The name of an object's class, with some values as its keywords."""
    keywords = ", ".join(f"{name}={brief(value)}" for name, value in arguments.items())
    return f"{type(owner).__name__}({keywords})"


def brief(value: object) -> str:
    """A short text for any value that a user may give or get."""
    if isinstance(value, np.generic):
        value = value.item()

    if isinstance(value, float | complex):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        fits = value.size <= _MOST_ENTRIES
        return _listed(value.tolist()) if fits else f"<array of shape {value.shape}>"
    if isinstance(value, list | tuple):
        return _listed(value)
    if isinstance(value, fem.Constant):
        return f"<Constant {brief(value.value)}>"
    if isinstance(value, fem.Function):
        return f"<Function {value.name!r}>"
    if isinstance(value, Expr):
        return "<UFL>"
    if callable(value) and hasattr(value, "__name__"):
        return "<function>" if value.__name__ == "<lambda>" else f"<function {value.__name__}>"

    text = repr(value)
    is_ours = isinstance(value, Brief)
    if not is_ours and (len(text) > _LONGEST_TEXT or " at 0x" in text):
        return f"<{type(value).__name__}>"
    return text


def _listed(entries: object) -> str:
    """A list or a tuple, or only its length. An array of no dimensions gives a lone number."""
    if not isinstance(entries, list | tuple):
        return brief(entries)
    if len(entries) <= _MOST_ENTRIES:
        text = ", ".join(brief(entry) for entry in entries)
        if len(text) <= _LONGEST_TEXT or len(entries) == 1:
            return f"[{text}]" if isinstance(entries, list) else f"({text})"
    return f"<{len(entries)} entries>"
