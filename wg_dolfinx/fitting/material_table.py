"""The numbers of a fitted material, rounded as a case file gets them, and their TOML text.

A term's *weight* is the share of the instantaneous modulus that relaxes with it. What the weights
leave of 1 is the *lasting* share, which gives the long-term modulus. A case gets only the weights,
so rounding each by itself could wipe out a tiny lasting share, or make it negative.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.wlf import WlfConstants

# Significant digits of moduli, times and weights.
_DIGITS = 7
# The constants of WLF, the shift with temperature, stand in an exponent and so get one more.
_WLF_DIGITS = 8
# From this size on, `repr` would pad a number with zeros. Such a number may get an exponent.
_LARGE = 1e7

# A smaller lasting share is round-off, and the material is a fluid.
_LEAST_LASTING = 1e-10
# A float below 1 holds this many decimals for certain.
_MOST_DECIMALS = 15
_LAST_DECIMAL = 1e-15

# Numbers by their keys in a case file.
type Keys = dict[str, float]


def elastic_keys(modulus: str, instantaneous: float, nu: float) -> Keys:
    """The elastic constants at time 0. `modulus` says if "young" or "shear" was measured."""
    if modulus == "young":
        return {"E": _rounded(instantaneous), "nu": nu}
    if nu == 0.5:  # The bulk modulus would be infinite, so E = 3 mu is given.
        return {"E": _rounded(3 * instantaneous), "nu": nu}
    bulk = 2 * instantaneous * (1 + nu) / (3 - 6 * nu)
    return {"mu": _rounded(instantaneous), "bulk": _rounded(bulk)}


def term_keys(modulus: str, times: Floats, weights: Floats) -> list[Keys]:
    """The keys of each term. For Young's modulus, the bulk relaxes just as the shear does."""
    terms = []
    for time, weight in zip(times, _rounded_weights(weights), strict=True):
        term = {"time": _rounded(time), "shear": weight}
        if modulus == "young":
            term["bulk"] = weight
        terms.append(term)
    return terms


def table_text(
    comments: Iterable[str], elastic: Keys, terms: Iterable[Keys], wlf: WlfConstants | None
) -> str:
    """A `[[material]]` table, which starts with some lines of comment."""
    lines = ["[[material]]"]
    lines += [f"# {comment}" for comment in comments]
    lines += [f"{key} = {value!r}" for key, value in elastic.items()]
    lines.append("prony = [")
    lines += [f"  {_inline_table(term)}," for term in terms]
    lines.append("]")
    if wlf:
        constants = {key: _rounded(value, _WLF_DIGITS) for key, value in wlf._asdict().items()}
        lines.append(f"wlf = {_inline_table(constants)}")
    return "\n".join(lines) + "\n"


def _rounded_weights(weights: Floats) -> list[float]:
    """Round the weights so that the lasting share stays right, however tiny it is.

    The largest weight takes up the rounding of the others, and gets the decimals that this needs.
    """
    lasting = 1 - math.fsum(weights)
    if lasting > _LEAST_LASTING:
        # Both the lasting share and the largest weight must keep their significant digits.
        # A smaller share of, say, 3e-5 has the exponent -5, and so needs 7 + 5 decimals.
        exponent = math.floor(math.log10(min(lasting, weights.max())))
        decimals = min(_DIGITS - exponent, _MOST_DECIMALS)
    else:
        lasting = 0
        decimals = _MOST_DECIMALS

    rounded = [_rounded(weight) for weight in weights]
    largest = int(weights.argmax())
    others = rounded[:largest] + rounded[largest + 1 :]
    rounded[largest] = round(1 - lasting - math.fsum(others), decimals)

    # The sum must not pass 1, whether it is taken exactly or from left to right.
    while max(math.fsum(rounded), np.cumsum(rounded)[-1]) > 1:
        rounded[largest] = round(rounded[largest] - _LAST_DECIMAL, _MOST_DECIMALS)
    return rounded


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def _inline_table(keys: Keys) -> str:
    pairs = [f"{key} = {_number_text(value)}" for key, value in keys.items()]
    return "{ " + ", ".join(pairs) + " }"


def _number_text(value: float) -> str:
    return f"{value:.8g}" if abs(value) >= _LARGE else repr(value)
