"""What a user should know before trusting a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wg_dolfinx.fitting.curves import Curve
from wg_dolfinx.fitting.master import sweep_temperatures
from wg_dolfinx.fitting.series import LEAST_COMPLIANCE, Series, spectrum


def doubts_of(master: Curve, series: Series, free_misfit: float | None) -> Iterator[str]:
    """Find what is doubtful in a fit.

    Args:
        master: The points, at the reference temperature.
        series: The fit.
        free_misfit: The least misfit if each sweep has a shift of its own, or None.

    Yields:
        Messages that name a cause and a fix.
    """
    misfit, floor = series.misfit(master), _floor(master)
    found = [*_storage_against_loss(master, series)]
    if free_misfit is not None and floor > max(0.01, 1.5 * free_misfit):
        found.append(
            f"WLF does not describe the shifts well: the misfit is {misfit:.1%}, but would "
            f"be {free_misfit:.1%} with a free shift for each sweep. WLF is meant for temperatures "
            "above the glass transition. Keep those that the part will see, with --temperatures"
        )
    if misfit > max(0.05, 1.5 * floor):
        found.append(
            f"{len(series)} terms miss by {misfit:.1%}; more could reach about {floor:.1%}"
        )
    if misfit > 0.05 and not found:
        found.append(
            f"No Prony series follows these data well: the misfit is {misfit:.1%}. Look at the "
            "plot for scatter, stray points, and sweeps that do not join"
        )
    yield from found
    if "creep" in master.parts and series.sizes[0] <= 2 * LEAST_COMPLIANCE * master.value.min():
        yield (
            "The data show no instantaneous compliance, so the instantaneous modulus is arbitrary. "
            "Add earlier times if it matters"
        )
    if master.sweep.max() == 1:
        yield "Two temperatures cannot fix both C1 and C2, so log a is taken to be nearly linear"
    yield from _gaps(master)


def _floor(curve: Curve) -> float:
    """The least misfit of any series, corrected for the scatter that its terms follow."""
    dense = spectrum(curve.thinned()).pruned()
    return dense.misfit(curve) * math.sqrt(len(curve) / max(len(curve) - len(dense), 1))


def _storage_against_loss(master: Curve, series: Series) -> Iterator[str]:
    if "loss" not in master.parts:
        return
    parts = [master[rows] for rows in master.parts.values()]
    storage, loss = (spectrum(part.thinned()).misfit(part) for part in parts)
    reached = [series.misfit(part) for part in parts]
    conflict = _floor(master) > max(0.01, 1.5 * math.hypot(*map(_floor, parts)) / math.sqrt(2))
    # Scatter in the loss can hide a conflict from that test, but not from the storage modulus.
    best = spectrum(master.thinned())
    if conflict or best.misfit(parts[0]) > max(0.05, 1.5 * _floor(parts[0])):
        yield (
            f"The storage and loss moduli cannot both be fitted: a series can follow the storage "
            f"alone to {storage:.1%} and the loss alone to {loss:.1%}, but this compromise misses "
            f"them by {reached[0]:.1%} and {reached[1]:.1%}. In a linear material each fixes the "
            "other (Kramers-Kronig), so check the instrument's phase and the shifts. "
            "--storage-only follows the storage modulus"
        )


def _gaps(master: Curve) -> Iterator[str]:
    temperatures = sweep_temperatures(master)
    for colder in range(len(temperatures) - 1):
        end = master.log_time[master.sweep == colder].max()
        hotter = master.log_time[master.sweep == colder + 1]
        gap = (hotter[np.isfinite(hotter)].min(initial=np.inf) - end) / math.log(10)
        if 0.5 < gap < np.inf:
            yield (
                f"The sweeps at {temperatures[colder]:.4g} and {temperatures[colder + 1]:.4g} "
                f"degrees lie {gap:.1f} decades apart once shifted, so their shift is uncertain. "
                "Measure between them"
            )
            return
