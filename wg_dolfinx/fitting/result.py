"""A fitted Prony series, as numbers, as a material, and as a table of a case file.

WLF is the law by which a temperature shifts the material's times. The *misfit* is the root mean
square of the relative errors at the measured points.
"""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import RESPONSE_NAMES, Curve
from wg_dolfinx.fitting.free_shifts import FreeShifts
from wg_dolfinx.fitting.material_table import elastic_keys, table_text, term_keys
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.plot import plot_fit, save
from wg_dolfinx.fitting.series import Series
from wg_dolfinx.fitting.wlf import WlfConstants
from wg_dolfinx.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wg_dolfinx import Prony


@dataclass(frozen=True)
class Evidence:
    """What a fit was made from, for its report and its plot.

    Attributes:
        measurement: The rows of the user's table. Its `abscissa` is each row's time or frequency.
        master: Their points, shifted in time to the reference temperature.
        series: The series as it was fitted to those points. For creep it is a compliance.
        free_shifts: The shift that each temperature's points take by themselves, if it was fitted.
        nu_assumed: Whether Poisson's ratio is the default, and not the user's.
    """

    measurement: Measurement
    master: Curve
    series: Series
    free_shifts: FreeShifts | None
    nu_assumed: bool


@dataclass(frozen=True, eq=False)
class PronyFit:
    """The modulus `instantaneous * (1 - Σ weights (1 - exp(-t / times)))`, from `fit_prony`.

    `material` and `toml` hand it to a solver. `report` and `plot` show how well it fits.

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
    times: Floats
    weights: Floats
    wlf: WlfConstants | None
    units: dict[str, str]
    misfit: float
    doubts: tuple[str, ...]
    _evidence: Evidence = field(repr=False)

    def __repr__(self) -> str:
        modulus = f"{self.instantaneous:.4g} {self.units.get('stress', '')}".strip()
        parts = [
            f"{self.modulus} modulus {modulus}",
            counted(len(self.times), "term"),
            f"misfit {100 * self.misfit:.3g}%",
        ]
        if self.wlf:
            parts.append("with WLF")
        if self.doubts:
            parts.append(counted(len(self.doubts), "doubt"))
        return f"<PronyFit: {', '.join(parts)}>"

    def relaxation(self, t: ArrayLike) -> Floats:
        """The relaxation modulus.

        Args:
            t: Times, at the reference temperature.

        Returns:
            The modulus at each.
        """
        lasting = max(1 - self.weights.sum(), 0)  # The share of the modulus that never relaxes.
        not_yet_relaxed = np.exp(-np.divide.outer(t, self.times)) @ self.weights
        return self.instantaneous * (lasting + not_yet_relaxed)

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
        elasticity = Isotropic(**elastic_keys(self.modulus, self.instantaneous, self.nu))
        terms = [PronyTerm(**keys) for keys in term_keys(self.modulus, self.times, self.weights)]
        return Prony(elasticity, terms, **options)

    def toml(self) -> str:
        """The material for a case file.

        Returns:
            A `[[material]]` table, with comments on its units and range.
        """
        elastic = elastic_keys(self.modulus, self.instantaneous, self.nu)
        terms = term_keys(self.modulus, self.times, self.weights)
        return table_text(self._table_comments(), elastic, terms, self.wlf)

    def report(self) -> str:
        """Describe the fit.

        Returns:
            A few lines on the columns that were read, on what was fitted, and on how well.
        """
        master = self._evidence.master
        series = self._evidence.series
        lines = [
            *self._evidence.measurement.columns_read,
            self._what_was_fitted(),
            self._how_well(),
        ]
        if master.has_loss:  # The data are from oscillation, with a storage and a loss modulus.
            storage = 100 * series.misfit(master.only("storage"))
            loss = 100 * series.misfit(master.only("loss"))
            lines.append(f"Of the storage modulus: {storage:.3g}%. Of the loss: {loss:.3g}%.")
        # An error is divided by the point's scale, which exceeds its value only near zero.
        if (master.scale > master.value).any():
            lines.append("Errors near zero are relative to a floor, and not to the value.")
        if self._evidence.nu_assumed:
            lines.append(f"Poisson's ratio is taken as {self.nu}. Give yours with --nu.")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the data, the fit, the misfit, and any shift with temperature.

        Args:
            path: A file to write, such as "fit.png". By default none is.

        Returns:
            The Matplotlib figure. A notebook shows it if it is the last value of a cell.

        Raises:
            InputError: If the file cannot be written.
        """
        evidence = self._evidence
        figure = plot_fit(
            evidence.master, evidence.series, self.wlf, evidence.free_shifts, self.units
        )
        if path is not None:
            save(figure, Path(path))
        return figure

    def _what_was_fitted(self) -> str:
        data = self._evidence.measurement
        terms = counted(len(self.times), "term")
        quantities = " and ".join(RESPONSE_NAMES[name] for name in data.responses)
        modulus = "Young's" if self.modulus == "young" else "shear"
        return f"Fitted {terms} to {len(data.abscissa)} rows of {quantities} ({modulus})."

    def _how_well(self) -> str:
        data = self._evidence.measurement
        errors = abs(self._evidence.series.errors(self._evidence.master))
        # The points run through the rows once for the storage modulus, and again for the loss.
        worst_row = int(errors.argmax()) % len(data.abscissa)
        return (
            f"Misfit: {100 * self.misfit:.3g}% (rms, relative). The largest is "
            f"{100 * errors.max():.3g}%, at {data.name_of_row(worst_row)}."
        )

    def _table_comments(self) -> list[str]:
        """Where the material holds, and what a case that takes it must know."""
        first, last = np.exp(self._evidence.master.log_time_range)
        scope = f"Fitted to {100 * self.misfit:.2g}% for times from {first:.2g} to {last:.2g}"
        lines = [scope + (" at the reference temperature." if self.wlf else ".")]

        temperatures = self._evidence.measurement.temperatures
        if temperatures is not None:
            coldest = temperatures.min()
            hottest = temperatures.max()
            lines.append(f"Measured at temperatures from {coldest:.4g} to {hottest:.4g}.")

        unit_keys = [
            f"{quantity} = {json.dumps(unit, ensure_ascii=False)}"
            for quantity, unit in self.units.items()
            if quantity != "temperature" or self.wlf
        ]
        if unit_keys:
            lines.append(f"The numbers are for [units] {', '.join(unit_keys)}.")
        if self.wlf:
            lines.append("Give the case's [temperature] in the same unit as `reference`.")
        if self._evidence.nu_assumed:
            lines.append(f"Poisson's ratio was not measured, and is taken as {self.nu}.")
        return lines
