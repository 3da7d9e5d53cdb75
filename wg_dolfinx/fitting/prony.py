"""`fit_prony`: from measured data to a material.

A Prony *series* is a constant plus *terms*. Data of relaxation or of a dynamic test are fitted by
the modulus constant + Σ size exp(-t / τ). Creep data are fitted by the compliance
constant + Σ size (1 - exp(-t / τ)), which is then converted to a modulus. So the result is always

    E(t) = instantaneous (1 - Σ weight (1 - exp(-t / τ))).

A *sweep* is the points measured at one temperature. Several sweeps are shifted along log t onto one
*master curve*, by the law of Williams, Landel and Ferry (WLF), and the series is fitted to that.
"""

from __future__ import annotations

import contextlib
import math
import os
import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import AccuracyWarning, InputError, named
from wg_dolfinx.fitting.blocks import Hints
from wg_dolfinx.fitting.column_choice import KINDS
from wg_dolfinx.fitting.curves import RESPONSE_NAMES, Curve
from wg_dolfinx.fitting.doubts import doubts_of
from wg_dolfinx.fitting.free_shifts import free_shifts
from wg_dolfinx.fitting.joining import measurement_of
from wg_dolfinx.fitting.kelvin import Relaxation, relaxation_from_creep
from wg_dolfinx.fitting.master import fit_master
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.result import Evidence, PronyFit
from wg_dolfinx.fitting.roles import ROLES
from wg_dolfinx.fitting.screening import curve_of
from wg_dolfinx.fitting.selection import MOST_TERMS, best_series
from wg_dolfinx.fitting.series import Series
from wg_dolfinx.fitting.sources import from_arrays, from_file
from wg_dolfinx.fitting.strays import without_strays
from wg_dolfinx.fitting.sweeps import is_steady
from wg_dolfinx.fitting.wlf import WlfConstants, master_curve
from wg_dolfinx.text import nearest, quoted

# The data do not give Poisson's ratio. This one is taken if the user does not either.
_DEFAULT_NU = 0.35
# A shift that spans no more than this many decades, over all the temperatures, counts as none.
_LEAST_SHIFT = 0.01

_NO_SHIFT_DOUBT = (
    "The material does not relax faster when it is hotter, so no shift is given. That is right "
    "if the data were shifted already; otherwise check the column of temperatures"
)
_WHICH_MODULUS_DOUBT = (
    "The header does not say whether this is Young's or the shear modulus, and Young's is "
    "taken. Say which with --modulus young or --modulus shear"
)


def fit_prony(
    data: str | os.PathLike[str] | Mapping[str, ArrayLike],
    *,
    terms: int | None = None,
    nu: float | None = None,
    kind: str | None = None,
    modulus: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    reference: float | None = None,
    temperatures: tuple[float, float] | None = None,
    storage_only: bool = False,
) -> PronyFit:
    """Fit a Prony series to a relaxation modulus, a creep compliance, or storage and loss moduli.

    The fit minimises the relative errors, with no negative weight. With a column of temperatures it
    also fits a WLF shift. It does not communicate between ranks.

    Args:
        data: A text table or an `.xlsx` workbook, or columns by their headings. The headings say
            what was measured: `t` with `E` or `G`; `t` with `D` or `J`; or `f` with `E'` and `E''`,
            or `G'` and `G''`. `T` is the temperature. They may have units, as in "t [s]".
        terms: The most terms to use. By default, the fewest that the data justify.
        nu: Poisson's ratio, which the data do not give. By default 0.35.
        kind: "relaxation", "creep" or "dynamic", where the headings do not say.
        modulus: "young" or "shear", where the headings do not say.
        columns: Names of columns, or their numbers from 1, by what they hold: "time", "frequency",
            "temperature", "relaxation", "creep", "creep-modulus", "storage", "loss", "tan-delta",
            "phase", "complex", "stress" or "strain".
        units: Units of columns by the same keys, as `{"frequency": "rad/s"}`. They override the
            headings'.
        reference: The temperature that the series is for. By default, the middle sweep's.
        temperatures: Use only the rows from the first of these temperatures to the second.
        storage_only: Leave the loss modulus out.

    Returns:
        The fit, in the units of the data. Each of its `doubts` is also an `AccuracyWarning`.

    Raises:
        InputError: If the data cannot be read, or no material could give them.

    Example:
        >>> t = np.geomspace(0.01, 100, 30)
        >>> fit = fit_prony({"t [s]": t, "E [MPa]": 400 + 600 * np.exp(-t / 2)}, nu=0.4)
        >>> round(fit.instantaneous, 3), fit.times.round(3), fit.weights.round(3)
        (1000.0, array([2.]), array([0.6]))
    """
    _check_options(terms, nu, kind, modulus, reference)
    _check_units(units or {})
    errors_name_the_file: contextlib.AbstractContextManager[None]
    if isinstance(data, str | os.PathLike):
        sources = from_file(Path(data))
        errors_name_the_file = named(os.fspath(data))
    elif hasattr(data, "keys"):  # This admits a DataFrame, which is no Mapping.
        sources = [from_arrays(data)]
        errors_name_the_file = contextlib.nullcontext()
    else:
        raise InputError("the data must be a file, or columns by heading, as {'t': ..., 'E': ...}")

    with errors_name_the_file:
        hints = Hints(kind, modulus, columns or {}, units or {}, storage_only)
        measurement = measurement_of(sources, hints)
        if temperatures is not None:
            measurement = measurement.between(*temperatures)
        fit = _fit(without_strays(measurement), terms, nu, reference)

    for doubt in fit.doubts:  # What the user should know before trusting the fit.
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return fit


def _check_options(
    terms: int | None, nu: float | None, kind: str | None, modulus: str | None, reference: object
) -> None:
    if terms is not None and not (isinstance(terms, Integral) and 1 <= terms <= MOST_TERMS):
        raise InputError(f"terms must be a whole number from 1 to {MOST_TERMS}, not {terms!r}")
    if nu is not None and not (isinstance(nu, Real) and -1 < nu <= 0.5):
        raise InputError(f"nu must be above -1 and at most 0.5, not {nu!r}")
    if reference is not None and not (isinstance(reference, Real) and math.isfinite(reference)):
        raise InputError(f"reference must be a temperature in the data's unit, not {reference!r}")
    _check_choice("kind", kind, list(KINDS))
    _check_choice("modulus", modulus, ["young", "shear"])


def _check_units(units: object) -> None:
    if not isinstance(units, Mapping) or not all(isinstance(text, str) for text in units.values()):
        raise InputError(f"units must be texts by role, as {{'time': 'min'}}, not {units!r}")
    for role in units:
        if role not in ROLES:
            advice = nearest(str(role), ROLES)
            raise InputError(f"{role!r} is not something that a column holds. {advice}")


def _check_choice(name: str, value: str | None, choices: list[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} must be one of {quoted(choices)}, not {value!r}")


def _fit(
    data: Measurement, terms: int | None, nu: float | None, reference: float | None
) -> PronyFit:
    """Fit a measurement. The options are those of `fit_prony`."""
    # The checked values, as one list of points from all the sweeps.
    curve, drifts = curve_of(data)
    most_terms = (len(curve) - 1) // 2  # Each term has two unknowns, and the constant has one.
    if terms and terms > most_terms:
        raise InputError(f"{len(curve)} values can fix at most {most_terms} terms")

    series, wlf, shift_doubts = _series_and_shift(curve, is_steady(data.kelvin()), terms, reference)
    doubts = [*data.doubts, *drifts, *shift_doubts]
    if len(series) == 0:  # It has no terms, but only the constant.
        quantity = RESPONSE_NAMES[next(iter(data.responses))]  # The first measured quantity.
        raise InputError(
            f"the {quantity} shows no relaxation: it is flat within its scatter, or goes the wrong "
            "way, as a modulus that rises with time does. Check the columns, or use an elastic "
            "material"
        )

    master = master_curve(curve, wlf) if wlf else curve
    # To test WLF, each sweep is also given a shift of its own, and the relative errors, or
    # *misfits*, are compared. That takes three sweeps or more, since WLF can match any two.
    own_shifts = free_shifts(curve, wlf) if wlf and curve.num_sweeps > 2 else None
    doubts += doubts_of(master, series, free_misfit=own_shifts.misfit if own_shifts else None)
    if data.modulus is None:
        doubts.append(_WHICH_MODULUS_DOUBT)

    # The result is always a relaxation modulus, with each term as a share of its value at time 0.
    relaxation = _relaxation(series, data.kind)
    instantaneous = float(relaxation.long_term + relaxation.moduli.sum())
    return PronyFit(
        modulus=data.modulus or "young",
        instantaneous=instantaneous,
        nu=_DEFAULT_NU if nu is None else float(nu),
        times=relaxation.times,
        weights=relaxation.moduli / instantaneous,
        wlf=wlf,
        units=data.units,
        misfit=series.misfit(master),
        doubts=tuple(doubts),
        _evidence=Evidence(data, master, series, own_shifts, nu_assumed=nu is None),
    )


class _SeriesAndShift(NamedTuple):
    series: Series
    wlf: WlfConstants | None
    doubts: list[str]


def _series_and_shift(
    curve: Curve, steady: bool, terms: int | None, reference: float | None
) -> _SeriesAndShift:
    """Fit a series, and a shift with temperature if the curve shows one. A `steady` one cannot."""
    # Even a single sweep can show a shift, if its temperature changes by more than an oven's drift.
    if curve.num_sweeps == 1 and steady:
        if reference is not None:
            raise InputError("a reference temperature needs data at several temperatures")
        return _SeriesAndShift(best_series(curve, terms), wlf=None, doubts=[])

    fit = fit_master(curve, terms, reference)
    if np.ptp(fit.wlf.log10_shift(curve.temperature)) > _LEAST_SHIFT:
        return _SeriesAndShift(fit.series, fit.wlf, doubts=[])
    # The shift is too small to keep, so the series is fitted again without one.
    return _SeriesAndShift(best_series(curve, terms), wlf=None, doubts=[_NO_SHIFT_DOUBT])


def _relaxation(series: Series, kind: str) -> Relaxation:
    """The relaxation modulus, from the series that was fitted to this kind of test."""
    if kind == "creep":  # The series is then a compliance, which must be inverted.
        return relaxation_from_creep(series)
    return Relaxation(
        long_term=series.constant, times=np.exp(series.log_times), moduli=series.term_sizes
    )
