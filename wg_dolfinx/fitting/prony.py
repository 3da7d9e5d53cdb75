"""`fit_prony`: from measured data to a material."""

from __future__ import annotations

import contextlib
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import AccuracyWarning, InputError, named
from wg_dolfinx.fitting.curves import Array, Curve
from wg_dolfinx.fitting.doubts import doubts_of
from wg_dolfinx.fitting.headers import KINDS
from wg_dolfinx.fitting.master import WlfConstants, fit_master, free_shifts
from wg_dolfinx.fitting.measurements import Measurement, from_arrays, from_file, measurement_of
from wg_dolfinx.fitting.result import Evidence, PronyFit
from wg_dolfinx.fitting.screening import DRIFT, NAMES, curve_of
from wg_dolfinx.fitting.selection import MOST_TERMS, best_series
from wg_dolfinx.fitting.series import Series
from wg_dolfinx.text import quoted

_USUAL_NU = 0.35


def fit_prony(
    data: str | os.PathLike[str] | Mapping[str, ArrayLike],
    *,
    terms: int | None = None,
    nu: float | None = None,
    kind: str | None = None,
    modulus: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    reference: float | None = None,
    temperatures: tuple[float, float] | None = None,
    storage_only: bool = False,
) -> PronyFit:
    """Fit a Prony series to a relaxation modulus, a creep compliance, or storage and loss moduli.

    The fit minimises the relative errors, with no negative weight. With a column of temperatures it
    also fits a WLF shift. It does not communicate between ranks.

    Args:
        data: A text table, or columns by their headings. The headings say what was measured:
            `t` with `E` or `G`; `t` with `D` or `J`; or `f` with `E'` and `E''`, or `G'` and `G''`.
            `T` is the temperature. They may have units, as in "t [s]".
        terms: The most terms to use. By default, the fewest that the data justify.
        nu: Poisson's ratio, which the data do not give. By default 0.35.
        kind: "relaxation", "creep" or "dynamic", where the headings do not say.
        modulus: "young" or "shear", where the headings do not say.
        columns: Names of columns, or their numbers from 1, by what they hold: "time", "frequency",
            "temperature", "relaxation", "creep", "creep-modulus", "storage", "loss" or "tan-delta".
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
    if isinstance(data, str | os.PathLike):
        source, subject = from_file(Path(data)), named(os.fspath(data))
    elif hasattr(data, "keys"):
        source, subject = from_arrays(data), contextlib.nullcontext()  # type: ignore[assignment]
    else:
        raise InputError("the data must be a file, or columns by heading, as {'t': ..., 'E': ...}")
    with subject:
        measurement = measurement_of(source, kind, modulus, columns or {})
        if temperatures is not None:
            measurement = measurement.between(*temperatures)
        if storage_only:
            if measurement.kind != "dynamic":
                raise InputError("it has no storage modulus. Leave out --storage-only")
            storage = {"storage": measurement.responses["storage"]}
            measurement = replace(measurement, responses=storage)
        fit = _fit(measurement, terms, nu, reference)
    for doubt in fit.doubts:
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
    for name, value, valid in ("kind", kind, [*KINDS]), ("modulus", modulus, ["young", "shear"]):
        if value not in (None, *valid):
            raise InputError(f"{name} must be one of {quoted(valid)}, not {value!r}")


def _fit(
    data: Measurement, terms: int | None, nu: float | None, reference: float | None
) -> PronyFit:
    curve = curve_of(data)
    if terms and 2 * terms + 1 > len(curve):
        raise InputError(f"{len(curve)} values can fix at most {(len(curve) - 1) // 2} terms")
    series, wlf, doubts = _series(curve, terms, reference)
    if not len(series):
        raise InputError(
            f"the {NAMES[next(iter(curve.parts))]} shows no relaxation: it is flat within its "
            "scatter, or goes the wrong way, as a modulus that rises with time does. Check the "
            "columns, or use an elastic material"
        )
    master, slides, free_misfit = curve, None, None
    if wlf:
        master = curve.shifted(math.log(10) * wlf.log10_shift(curve.temperature))
        if curve.sweep.max() > 1:
            slides, free_misfit = free_shifts(curve, wlf)
    doubts += doubts_of(master, series, free_misfit)
    if data.modulus is None:
        doubts.append(
            "The header does not say whether this is Young's or the shear modulus, and Young's is "
            "taken. Say which with --modulus young or --modulus shear"
        )
    times, moduli, lasting = np.exp(series.log_times), series.sizes[1:], series.sizes[0]
    if data.kind == "creep":
        times, moduli = _relaxation_terms(series.sizes[0], series.sizes[1:], times)
        lasting = 1 / series.sizes.sum()
    instantaneous = float(lasting + moduli.sum())
    return PronyFit(
        modulus=data.modulus or "young",
        instantaneous=instantaneous,
        nu=_USUAL_NU if nu is None else float(nu),
        times=times,
        weights=moduli / instantaneous,
        wlf=wlf,
        units=data.units,
        misfit=series.misfit(master),
        doubts=tuple(doubts),
        _evidence=Evidence(data, master, series, slides, nu_assumed=nu is None),
    )


def _series(
    curve: Curve, terms: int | None, reference: float | None
) -> tuple[Series, WlfConstants | None, list[str]]:
    if not curve.sweep.any() and np.ptp(curve.temperature) <= DRIFT:
        if reference is not None:
            raise InputError("a reference temperature needs data at several temperatures")
        return best_series(curve, terms), None, []
    series, wlf = fit_master(curve, terms, reference)
    if np.ptp(wlf.log10_shift(curve.temperature)) > 0.01:
        return series, wlf, []
    doubt = (
        "The material does not relax faster when it is hotter, so no shift is given. That is right "
        "if the data were shifted already; otherwise check the column of temperatures"
    )
    return best_series(curve, terms), None, [doubt]


def _relaxation_terms(constant: float, compliances: Array, delays: Array) -> tuple[Array, Array]:
    """The times and moduli of the arms that creep exactly as these Kelvin units do.

    The Laplace-Carson transforms of modulus and compliance are reciprocal. At s = -1 / τ, that of
    the compliance is `constant + Σ compliance τ / (τ - delay)`. Its zeros are the times, one below
    each delay, and the residues of its reciprocal give the moduli.
    """
    delays, group = np.unique(delays, return_inverse=True)
    compliances = np.bincount(group, compliances)
    low, high = np.append(1e-30 * delays[0], delays[:-1]), delays
    with np.errstate(divide="ignore"):
        for _ in range(64):
            times = low * np.sqrt(high / low)
            ratios = 1 / (1 - delays / times[:, None])
            below = constant + ratios @ compliances > 0
            low, high = np.where(below, times, low), np.where(below, high, times)
    return times, times / (ratios**2 @ (compliances * delays))
