"""Physical dimensions, and the units that a case file may state.

The products and powers in a unit are read here. Pint is asked only for the meaning of single
names, because its own parser evaluates arithmetic, and `9**9**9` would hang it.
"""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from enum import Enum
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from wg_dolfinx.errors import InputError

MAX_LENGTH = 60

_BASES = ("meter", "kilogram", "second", "kelvin", "mole", "radian")
_PART = re.compile(
    r"\s*(?P<join>[*/·⋅.]?)\s*(?:(?P<bracket>[()])|1(?=\s*/)|(?P<name>%|°?[^\W\d]+)"
    r"(?:\s*(?:\^|\*\*)\s*\((?P<inner>[-+]?\d)\)|(?:\s*(?:\^|\*\*)\s*)?(?P<power>[-+]?\d))?)(?!\d)"
)
_SPELLINGS = {"y": "yr", "ky": "kyr", "My": "Myr", "Pas": "pascal_second"}
_COMMON = "m km cm mm Pa kPa MPa GPa bar psi N kN MN s min h day yr kyr Myr kg K degC Hz J kJ mol"


class Unit(NamedTuple):
    """A unit in terms of SI: a number `n` of it is `n * scale + offset` SI units.

    Attributes:
        powers: Those of metre, kilogram, second, kelvin, mole and radian.
        scale: A fraction, so that "10000 yr" is exactly "10 kyr".
        offset: Zero, except on a scale of temperature such as Celsius's.
    """

    powers: tuple[int, ...]
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)


def _powers(m: int = 0, kg: int = 0, s: int = 0, K: int = 0, mol: int = 0) -> tuple[int, ...]:
    return (m, kg, s, K, mol, 0)


class Dimension(Enum):
    """What a key measures: its name in messages and in the manual, an example, and its powers."""

    NUMBER = "pure number", "0.25", _powers()
    LENGTH = "length", '"10 km"', _powers(m=1)
    TIME = "time", '"10 kyr"', _powers(s=1)
    STRESS = "stress", '"30 GPa"', _powers(m=-1, kg=1, s=-2)
    TEMPERATURE = "temperature", '"20 degC"', _powers(K=1)
    TEMPERATURE_DIFFERENCE = "temperature difference", '"50 K"', _powers(K=1)
    EXPANSION = "1 / temperature", '"7e-5 / K"', _powers(K=-1)
    VELOCITY = "velocity", '"4 cm/yr"', _powers(m=1, s=-1)
    ACCELERATION = "acceleration", '"9.81 m/s^2"', _powers(m=1, s=-2)
    RATE = "1 / time", '"1e-15 / s"', _powers(s=-1)
    FREQUENCY = "frequency", '"10 Hz"', _powers(s=-1)
    VISCOSITY = "viscosity", '"1e21 Pa s"', _powers(m=-1, kg=1, s=-1)
    DENSITY = "density", '"3300 kg/m^3"', _powers(m=-3, kg=1)
    FORCE = "force", '"5 kN"', _powers(m=1, kg=1, s=-2)
    FORCE_PER_THICKNESS = "force per thickness", '"5 kN/m"', _powers(kg=1, s=-2)
    STRESS_PER_LENGTH = "stress / length", '"32 kN/m^3"', _powers(m=-2, kg=1, s=-2)
    MOLAR_ENERGY = "molar energy", '"120 kJ/mol"', _powers(m=2, kg=1, s=-2, mol=-1)

    def __init__(self, label: str, example: str, powers: tuple[int, ...]) -> None:
        self.label, self.example, self.powers = label, example, powers

    def check(self, unit: Unit, text: str) -> Unit:
        """Read a unit as one of this dimension.

        Args:
            unit: The unit.
            text: What the user wrote, for the message.

        Returns:
            The unit, with no offset unless this is a temperature. A frequency is in cycles.

        Raises:
            InputError: The unit has another dimension.
        """
        if self is Dimension.FREQUENCY and unit.powers == (*self.powers[:-1], 1):
            return Unit(self.powers, unit.scale / _as_defined(math.tau))
        if unit.powers != self.powers:
            found = next((d.label for d in Dimension if d.powers == unit.powers), None)
            raise InputError(
                f"needs the dimension {self.label}, as in {self.example}, but {text!r} has "
                + (f"the dimension {found}" if found else "another")
            )
        return unit if self is Dimension.TEMPERATURE else Unit(unit.powers, unit.scale)


class Conversion(NamedTuple):
    """The map `n * scale + offset` from numbers in one unit to numbers in another."""

    scale: Fraction
    offset: Fraction

    @classmethod
    def between(cls, source: Unit, target: Unit) -> Conversion:
        """The conversion from `source` to `target`, which have the same dimension."""
        return cls(source.scale / target.scale, (source.offset - target.offset) / target.scale)

    def number(self, number: float) -> float:
        """Convert a number, with one rounding.

        Raises:
            InputError: The result is too large for floating point.
        """
        result = exact(number) * self.scale + self.offset
        if abs(result) > 1e308:
            raise InputError("is not finite in the units of the case")
        return float(result)


class UnitSystem(NamedTuple):
    """The four units of a case. All others follow from them, with no factors."""

    length: Unit = Unit(Dimension.LENGTH.powers)
    stress: Unit = Unit(Dimension.STRESS.powers)
    time: Unit = Unit(Dimension.TIME.powers)
    temperature: Unit = Unit(Dimension.TEMPERATURE.powers)

    def unit(self, dimension: Dimension) -> Unit:
        """What a bare number of this dimension is in."""
        if dimension is Dimension.TEMPERATURE:
            return self.temperature
        if dimension is Dimension.MOLAR_ENERGY:
            return Unit(dimension.powers)
        return self.derived(dimension.powers)

    def derived(self, powers: tuple[int, ...]) -> Unit:
        """The unit with these powers. That of mass is stress × length × time²."""
        mass = self.stress.scale * self.length.scale * self.time.scale**2
        bases = (self.length.scale, mass, self.time.scale, self.temperature.scale)
        factors = (base**power for base, power in zip(bases, powers, strict=False))
        return Unit(powers, math.prod(factors, start=Fraction(1)))

    @property
    def kelvin(self) -> tuple[float, float]:
        """The scale and the offset: a temperature T of the case is `T * scale + offset` kelvin."""
        return float(self.temperature.scale), float(self.temperature.offset)


def exact(number: float) -> Fraction:
    """The decimal that a float was written as."""
    return Fraction(repr(float(number)))


def parse_unit(text: str) -> Unit:
    """Read a unit such as "Pa s", "kg/m^3", "kg m-3" or "J/(mol K)".

    Raises:
        InputError: The text is not a product of known names with whole powers.

    Example:
        >>> float(parse_unit("cm/kyr").scale * 365250 * 86400)
        0.01
    """
    factors = factors_of(text)
    if factors is None:
        raise InputError(f'{text[:MAX_LENGTH]!r} is not a unit. Write one as in "kg/m^3" or "Pa s"')
    units = [(_named_unit(name), power) for name, power in factors]
    if [power for _, power in units] == [1]:
        return units[0][0]
    powers = tuple(sum(u.powers[i] * power for u, power in units) for i in range(len(_BASES)))
    scale = math.prod((unit.scale**power for unit, power in units), start=Fraction(1))
    if not 1e-100 < scale < 1e100:
        raise InputError(f"the unit {text!r} is too large or too small")
    return Unit(powers, scale)


def factors_of(text: str) -> list[tuple[str, int]] | None:
    """The names in a unit, each with its power; or None if the text lacks the form of a unit."""
    if not 0 < len(text.strip()) <= MAX_LENGTH:
        return None
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    text = re.sub(r"(°|\bdeg(?:rees?)?)[ _]?([CF])\b", r"deg\2", text)
    if text == "1":
        return []
    factors, signs, position = [], [1], 0  # a sign for each open bracket: -1 below a slash
    while position < len(text):
        if not (part := _PART.match(text, position)):
            return None
        position, sign = part.end(), signs[-1] * (-1 if part["join"] == "/" else 1)
        if part["bracket"] == "(":
            signs.append(sign)
        elif part["bracket"] == ")":
            if part["join"] or len(signs) == 1:
                return None
            signs.pop()
        elif part["name"]:
            factors.append((part["name"], sign * int(part["inner"] or part["power"] or 1)))
    return factors if len(signs) == 1 else None


@cache
def _named_unit(name: str) -> Unit:
    import pint

    registry = _registry()
    try:
        known = registry.Unit(
            registry.UnitsContainer({registry.get_name(_SPELLINGS.get(name, name)): 1})
        )
        zero, one, two = (registry.Quantity(n, known).to_base_units() for n in (0.0, 1.0, 2.0))
    except (pint.PintError, KeyError):
        common = {unit.lower(): unit for unit in _COMMON.split()}
        close = difflib.get_close_matches(name.lower(), common, n=1)
        guess = f". Did you mean {common[close[0]]!r}?" if close else ""
        raise InputError(f"unknown unit {name!r}{guess}") from None
    powers = dict(one.unit_items())
    offset, scale = zero.magnitude, one.magnitude - zero.magnitude
    is_linear = math.isclose(two.magnitude, offset + 2 * scale)
    if not is_linear or powers.keys() - set(_BASES) or any(p % 1 for p in powers.values()):
        advice = f". For degrees, write deg{name}" if name in ("C", "F") else ""
        raise InputError(f"{name!r} is not a unit of mechanics or of temperature{advice}")
    if offset:  # The subtraction lost digits.
        scale = registry.get_root_units(registry.Unit(f"delta_{known}"))[0]
    exponents = tuple(int(powers.get(base, 0)) for base in _BASES)
    return Unit(exponents, _as_defined(scale), _as_defined(offset))


def _as_defined(factor: float) -> Fraction:
    """Pint's factor without its round-off: a simple ratio such as 5/9, or else a decimal."""
    ratio = Fraction(factor).limit_denominator(1000)
    is_simple = factor < 1000 and math.isclose(ratio, factor, rel_tol=1e-15)
    return ratio if is_simple else Fraction(f"{factor:.15g}")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("pascal_second = pascal * second")
    return registry
