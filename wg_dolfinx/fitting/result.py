"""A fitted Prony series, as numbers, as a material, and as a table of a case file."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.fitting.curves import Array, Curve
from wg_dolfinx.fitting.master import WlfConstants
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.plot import plot_fit
from wg_dolfinx.fitting.screening import NAMES
from wg_dolfinx.fitting.series import Series

if TYPE_CHECKING:
    from wg_dolfinx import Prony


class Evidence(NamedTuple):
    """What a fit was made from. `slides` are the first result of `master.free_shifts`."""

    measurement: Measurement
    master: Curve
    series: Series
    slides: Array | None
    nu_assumed: bool


@dataclass(frozen=True, eq=False)
class PronyFit:
    """The modulus `instantaneous * (1 - Σ weights (1 - exp(-t / times)))`, from `fit_prony`.

    Attributes:
        modulus: Which modulus this is: "young" or "shear".
        instantaneous: Its value at time 0.
        nu: Poisson's ratio: at all times for Young's modulus, and at time 0 for the shear modulus.
        times: The relaxation times, rising.
        weights: The fraction of the modulus that relaxes with each.
        wlf: The `reference`, `C1` and `C2` of the shift with temperature, or None.
        units: The units of "stress", "time" and "temperature", where the data state them.
        misfit: The root mean square of the relative errors.
        doubts: What to know before trusting the fit.
    """

    modulus: str
    instantaneous: float
    nu: float
    times: Array
    weights: Array
    wlf: WlfConstants | None
    units: dict[str, str]
    misfit: float
    doubts: tuple[str, ...]
    _evidence: Evidence = field(repr=False)

    def relaxation(self, t: ArrayLike) -> Array:
        """The relaxation modulus.

        Args:
            t: Times, at the reference temperature.

        Returns:
            The modulus at each.
        """
        remaining = np.exp(-np.divide.outer(t, self.times)) @ self.weights
        return self.instantaneous * (max(1 - self.weights.sum(), 0) + remaining)

    def material(self, **options: Any) -> Prony:
        """The material for a `ViscoelasticProblem`.

        Args:
            **options: Further keywords of `Prony`, such as `region`.

        Returns:
            The material that `toml` describes. Its `thermal_shift` is the fit's `WLF`, if there is
            one, in the data's unit of temperature. With no `Temperature` it is at the reference.
        """
        from wg_dolfinx import WLF, Isotropic, Prony, PronyTerm  # Only this needs DOLFINx.

        if self.wlf:
            options.setdefault("thermal_shift", WLF(*self.wlf))
        terms = [PronyTerm(**term) for term in self._terms()]
        return Prony(Isotropic(**self._moduli()), terms, **options)

    def toml(self) -> str:
        """The material for a case file.

        Returns:
            A `[[material]]` table, with comments on its units and range.
        """
        lines = ["[[material]]", *(f"# {line}" for line in self._conditions())]
        lines += [f"{key} = {value!r}" for key, value in self._moduli().items()]
        lines += ["prony = [", *(f"  {_inline(term)}," for term in self._terms()), "]"]
        if self.wlf:
            constants = {key: _rounded(value, 8) for key, value in self.wlf._asdict().items()}
            lines.append(f"wlf = {_inline(constants)}")
        return "\n".join(lines) + "\n"

    def report(self) -> str:
        """Describe the fit.

        Returns:
            A few lines on what was fitted, and how well.
        """
        data, master, series, _, nu_assumed = self._evidence
        errors = series.errors(master)
        worst = int(abs(errors).argmax())
        which = "Young's" if self.modulus == "young" else "shear"
        lines = [
            f"Fitted {len(self.times)} term{'s' * (len(self.times) > 1)} to {len(data.abscissa)} "
            f"rows of {' and '.join(NAMES[name] for name in master.parts)} ({which}).",
            f"Misfit: {100 * self.misfit:.3g}% (rms, relative). The largest is "
            f"{100 * abs(errors[worst]):.3g}%, at {data.place(worst % len(data.abscissa))}.",
        ]
        if len(master.parts) > 1:
            storage, loss = (100 * series.misfit(master[rows]) for rows in master.parts.values())
            lines.append(f"Of the storage modulus: {storage:.3g}%. Of the loss: {loss:.3g}%.")
        if (master.scale > master.value).any():
            lines.append("Errors near zero are relative to a floor, and not to the value.")
        if nu_assumed:
            lines.append(f"Poisson's ratio is taken as {self.nu}. Give yours with --nu.")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save a picture of the data, the fit, the misfit, and any shift with temperature.

        Args:
            path: The file to write, such as "fit.png".

        Raises:
            InputError: If it cannot be written.
        """
        _, master, series, slides, _ = self._evidence
        plot_fit(Path(path), master, series, self.wlf, slides, self.units)

    def _moduli(self) -> dict[str, float]:
        value, nu = self.instantaneous, self.nu
        if self.modulus == "young":
            return {"E": _rounded(value), "nu": nu}
        if nu == 0.5:
            return {"E": _rounded(3 * value), "nu": nu}
        return {"mu": _rounded(value), "bulk": _rounded(2 * value * (1 + nu) / (3 - 6 * nu))}

    def _terms(self) -> list[dict[str, float]]:
        # The long-term modulus is what the weights leave of 1, and may be tiny. So the largest
        # weight takes up the others' rounding, and has the digits that this needs.
        lasting = max(1 - math.fsum(self.weights), 0)
        lasting *= lasting > 1e-10
        weights = [_rounded(weight) for weight in self.weights]
        largest = int(self.weights.argmax())
        weights[largest] = 0
        decimals = min(7 - math.floor(math.log10(min(lasting or 1e-8, self.weights.max()))), 15)
        weights[largest] = round(1 - lasting - math.fsum(weights), decimals)
        while max(math.fsum(weights), np.cumsum(weights)[-1]) > 1:
            weights[largest] = round(weights[largest] - 1e-15, 15)
        parts = ("shear", "bulk") if self.modulus == "young" else ("shear",)
        return [
            {"time": _rounded(time), **dict.fromkeys(parts, weight)}
            for time, weight in zip(self.times, weights, strict=True)
        ]

    def _conditions(self) -> list[str]:
        data, master, _, _, nu_assumed = self._evidence
        first, last = np.exp(master.window)
        scope = f"Fitted to {100 * self.misfit:.2g}% for times from {first:.2g} to {last:.2g}"
        lines = [scope + (" at the reference temperature." if self.wlf else ".")]
        if data.temperatures is not None:
            coldest, hottest = data.temperatures.min(), data.temperatures.max()
            lines.append(f"Measured at temperatures from {coldest:.4g} to {hottest:.4g}.")
        units = {k: v for k, v in self.units.items() if self.wlf or k != "temperature"}
        if units:
            pairs = ", ".join(
                f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in units.items()
            )
            lines.append(f"The numbers are for [units] {pairs}.")
        if self.wlf:
            lines.append("Give the case's [temperature] in the same unit as `reference`.")
        if nu_assumed:
            lines.append(f"Poisson's ratio was not measured, and is taken as {self.nu}.")
        return lines


def _rounded(value: float, digits: int = 7) -> float:
    return float(f"{value:.{digits}g}")


def _inline(table: dict[str, float]) -> str:
    def short(value: float) -> str:
        return f"{value:.8g}" if abs(value) >= 1e7 else repr(value)

    return "{ " + ", ".join(f"{key} = {short(value)}" for key, value in table.items()) + " }"
