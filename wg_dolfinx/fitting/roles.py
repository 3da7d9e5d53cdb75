"""What one column of a measurement holds, as far as its heading says.

A column's *role* is the quantity in it, such as "time" or "storage". Instruments name their columns
by symbols, or by words in several languages. A heading's `text` is all of it, as "E' (MPa)".
Its `name` is the part before the brackets, and its `unit` is what they hold. The patterns here see
a heading after `fold`: in lower case, without accents, and with spaces for underscores.
"""

from __future__ import annotations

import re

from wg_dolfinx.fitting.logarithms import without_logarithm
from wg_dolfinx.fitting.units import TEMPERATURE, is_foreign, is_unit_of
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.text import fold

NO_ROLE = ""

# The first role with a pattern that is found in a heading's name is the column's role.
_PATTERNS_BY_ROLE = {
    # The magnitude of the complex modulus, and its angle δ.
    "complex": [r"(complex|komplex)\w* ?(\w+ ?)?modul", r"^\|?[eg] ?\*\|?$"],
    "phase": [
        r"^(phase( shift)?( angle)?|loss angle|phasen\w*winkel)( δ| delta)?$",
        r"^(δ|delta)$",
    ],
    # These could be taken for one of the roles below, but cannot be fitted.
    NO_ROLE: [
        r"complex|komplex|\*",  # Such as the complex viscosity.
        r"bulk",
        r"shift(?!ed)|\ba ?t\b",  # The shift factor, or aT.
        r"std|error",
        r"[jd] ?'",  # The dynamic compliances J' and D''.
        r"(storage|loss) (compl|visc|stiff)",
        r"(relaxation|retardation) time",
    ],
    "tan-delta": [r"^tan ?\(? ?(d|δ|$)", r"(loss|damping) (factor|tangent)|verlustfaktor"],
    "loss": [r"\b[eg] ?(''|pp\b|loss|double ?prime)", r"\bloss\b|verlust|perte"],
    "storage": [r"\b[eg] ?('|p\b|stor|prime)", r"\bstorage\b|speicher|conservation"],
    "creep-modulus": [r"creep modul|kriechmodul|module de fluage"],
    "creep": [r"^[dj]( ?(creep|t))?$", r"complian|nachgiebig|complaisance|^creep$"],
    "relaxation": [r"^(e|g|mu)( ?(rel\w*|r|t))?$", r"modul|^relaxation$"],
    "temperature": [r"^t( |°)[ck]$", r"\btemp(erat\w*)?\b"],
    # "red" stands for a reduced, that is a shifted, frequency or time.
    "frequency": [r"^(f|w|ω)( red\w*)?$", r"omega|freq"],
    "time": [r"^t( red\w*)?$", r"\b(time|temps|tiempo|tempo)\b|zeit$"],
    "stress": [r"(?<!normal )\bstress$|spannung$|^(σ|sigma)$"],
    "strain": [r"\bstrain( \d)?( \(.*\))?$|dehnung$|^(ε|γ|epsilon|gamma)$"],
}
ROLES = tuple(role for role in _PATTERNS_BY_ROLE if role != NO_ROLE)

_SHEAR_WORDS = "shear|schub|scher|torsion|cisaillement"
_TENSION_WORDS = "young|tensi|flexur|bending|axial|zug|traction"
# The symbol of a modulus or a compliance, anywhere in a heading.
_SYMBOL = r"""(?x)
    (?<![\w/'])                                 # It starts a word, and is not in a unit.
    (?P<letter>[egdj]|mu)
    (p{1,2}|stor\w*|loss|rel\w*|creep|r|t)?\b   # As in Gpp, Estor or Erel.
"""
# Young's modulus is E, and its compliance is D. Those of shear are G or mu, and J.
_LETTERS_OF_TENSION = ("e", "d")
# A symbol that stands where a unit would, as in "Storage modulus (G')".
_SYMBOL_AS_UNIT = re.compile(r"\|?[EGDJ](\W*|\(t\))|[δω]|delta|omega|shear|tensile")
# What a normalised column is divided by, as in "G(t)/G0" and "E/E_max".
_DIVISOR = re.compile(r"[EGDJ][ _]?(0|₀|o|g|max|ref|inf|∞)")
# The names of an angular frequency.
_ANGULAR = re.compile(r"^w\b|ω|omega|angular|\bang\b|kreis|circular")


def role_of(heading: Heading) -> str:
    """One of `ROLES`, or `NO_ROLE` for a column of something else."""
    heading = without_logarithm(heading)
    name = _plain_name(heading.name)
    role = _first_matching_role(name)
    # A letter may stand for many things. "F [N]" is a force, and "D [mm]" a diameter.
    if role and len(name) == 1 and heading.unit and is_foreign(heading.unit):
        return NO_ROLE
    # The letter t may stand for the time or the temperature. The unit decides, or else the case.
    if name == "t" and heading.unit:
        return "temperature" if is_unit_of(TEMPERATURE, heading.unit) else "time"
    if heading.name == "T":
        return "temperature"

    if role == "relaxation" and heading.unit.startswith(("E", "G")):
        # In "Modulus (E')" the brackets hold no unit, but a symbol that tells the role.
        symbol = Heading(text="", name=heading.unit, unit="")
        symbol_role = role_of(symbol)
        if symbol_role != NO_ROLE:  # A true unit, such as GPa, has none.
            return symbol_role
    return role


def is_unfittable(heading: Heading) -> bool:
    """Whether a heading names something that resembles a role, but is none: a bulk modulus, say."""
    name = _plain_name(without_logarithm(heading).name)
    return any(re.search(pattern, name) for pattern in _PATTERNS_BY_ROLE[NO_ROLE])


def unit_text_of(heading: Heading) -> str:
    """A heading's unit, or "" if a symbol stands in its place."""
    is_symbol = _SYMBOL_AS_UNIT.fullmatch(heading.unit) or _DIVISOR.fullmatch(heading.unit)
    return "" if is_symbol else heading.unit


def is_angular(heading: Heading) -> bool:
    """Whether a frequency is named as an angular one, which counts radians."""
    return bool(_ANGULAR.search(fold(heading.text)))


def modulus_of(heading: Heading) -> str | None:
    """Which modulus a column is about: "young" or "shear". None if its heading does not say."""
    text = fold(without_logarithm(heading).text)
    if re.search(_SHEAR_WORDS, text):
        return "shear"
    if re.search(_TENSION_WORDS, text):
        return "young"

    symbol = re.search(_SYMBOL, text)
    if symbol is None:
        return None
    return "young" if symbol["letter"] in _LETTERS_OF_TENSION else "shear"


def _plain_name(name: str) -> str:
    """The name in lower case, with every kind of prime as ' and of double prime as ''."""
    # The acute accent goes first, because `fold` would take it apart.
    name = fold(name.replace("´", "'"))
    name = re.sub("[′’‘`´]", "'", name)
    return re.sub('["”“]', "''", name)


def _first_matching_role(name: str) -> str:
    for role, patterns in _PATTERNS_BY_ROLE.items():
        if any(re.search(pattern, name) for pattern in patterns):
            return role
    return NO_ROLE
