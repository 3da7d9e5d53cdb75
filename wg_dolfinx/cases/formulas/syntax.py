"""From the text of a formula to Python's syntax tree. Nothing is executed.

The text is respelled from the way that people write formulas to Python's grammar. It is also
checked against limits, so that no text can exhaust the parser or the code that walks the tree.
"""

from __future__ import annotations

import ast
import re
import warnings

from wg_dolfinx.errors import InputError

# The limits on one formula.
MAX_CHARACTERS = 2000
_MAX_NESTING = 30
_MAX_OPERATIONS = 200
# A message quotes at most this many characters of a formula.
_QUOTED_CHARACTERS = 60

# Characters that come with a formula that was copied from a document.
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)
_FORBIDDEN_CHARACTER = re.compile(r"[^A-Za-z0-9_\s.,+\-*/^()<>=!&|]")
# Each pattern is replaced in turn by Python's spelling.
_RESPELLINGS = {
    r"\^": "**",
    r"&&?|\bAND\b": " and ",
    r"\|\|?|\bOR\b": " or ",
    r"\bNOT\b": " not ",
    r"(?<![<>=!])=(?!=)": "==",  # a single =
    r"(?<![\w.])0+(?=\d)": "",  # the leading zeros of "007"
    r"\s+": " ",  # line breaks
}
# Matches once for each operation in the respelled text.
_OPERATION = re.compile(
    r"""
      \*\*
    | (?<! [\d.][eE] ) [-+]      # but not the sign in "1e-3"
    | [*/<>,]
    | [=!]=
    | \w\(                       # a call
    | \b (?: and | or | not ) \b
    """,
    re.VERBOSE,
)


def parse_syntax(text: str) -> ast.expr:
    """The syntax tree of a formula. It may still hold constructs that formulas do not allow.

    Raises:
        InputError: The text is malformed, or exceeds a limit.
    """
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it is longer than the limit of {MAX_CHARACTERS} characters")

    source = text.translate(_TYPESET)
    if forbidden := _FORBIDDEN_CHARACTER.search(source):
        raise InputError(f"the character {forbidden[0]!r} is not allowed in an expression")
    if _deepest_nesting(source) > _MAX_NESTING:
        raise InputError(f"its brackets are nested deeper than the limit of {_MAX_NESTING}")

    for pattern, replacement in _RESPELLINGS.items():
        source = re.sub(pattern, replacement, source)
    if len(_OPERATION.findall(source)) > _MAX_OPERATIONS:
        raise InputError(f"it has more operations than the limit of {_MAX_OPERATIONS}")

    try:
        # Python's warnings about its own grammar would mean nothing to the user.
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise InputError(f"it is not a valid expression. {_advice(source)}") from None


def quote(text: str) -> str:
    """A formula in quotes for a message, shortened if it is long."""
    if len(text) > _QUOTED_CHARACTERS:
        text = text[: _QUOTED_CHARACTERS - len("...")] + "..."
    return repr(text)


def _deepest_nesting(source: str) -> int:
    depth = 0
    deepest = 0
    for character in source:
        if character == "(":
            depth += 1
            deepest = max(deepest, depth)
        elif character == ")":
            depth -= 1
    return deepest


def _advice(source: str) -> str:
    """The likeliest fix for text that does not parse."""
    if source.count("(") != source.count(")"):
        return "Its brackets do not pair up"
    if re.search(r"\bif\b", source):
        return "Write a choice as where(condition, a, b)"
    return "Write each product with *, as in 2*x. A unit goes at the end, as in 1e21 Pa s"
