"""What a user should know before trusting a fit. Each message names a cause and a fix.

A *misfit* is the root mean square of the relative errors. The *floor* of a curve is the least
misfit that any Prony series can have on it. It is found with a *dense series*, which has terms at
closely spaced times. That is fitted to a *thinned* curve, whose close points are averaged.

A *sweep* is the points measured at one temperature. The law of WLF shifts the sweeps in time onto
one *master* curve, by a factor a that depends on two constants, C1 and C2.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wg_dolfinx.fitting.curves import Curve
from wg_dolfinx.fitting.series import LEAST_COMPLIANCE, Series, dense_series

# A misfit below this is good enough in practice, whatever its cause.
_SMALL_MISFIT = 0.01
# A misfit above this always gets a message.
_POOR_MISFIT = 0.05
# One misfit is clearly worse than another if it is this many times as large.
_CLEARLY_WORSE = 1.5
# The fit keeps the instantaneous compliance above a small share of the least measured value. If it
# ends below twice that share, the bound has set it, and not the data.
_COMPLIANCE_AT_BOUND = 2 * LEAST_COMPLIANCE
# The shift between two sweeps is uncertain if they lie more than this many decades apart.
_WIDEST_GAP = 0.5


def doubts_of(master: Curve, series: Series, free_misfit: float | None) -> Iterator[str]:
    """Find what is doubtful in a fit.

    Args:
        master: The points, shifted to the reference temperature.
        series: The fit.
        free_misfit: The least misfit if each sweep has a shift of its own, where that was tried.
    """
    yield from _causes_of_misfit(master, series, free_misfit)
    # For creep data, the series is a compliance, and its `constant` is the value at time 0.
    if master.is_creep and series.constant <= _COMPLIANCE_AT_BOUND * master.value.min():
        yield (
            "The data show no instantaneous compliance, so the instantaneous modulus is arbitrary. "
            "Add earlier times if it matters"
        )
    if master.num_sweeps == 2:
        yield "Two temperatures cannot fix both C1 and C2, so log a is taken to be nearly linear"
    yield from _first_gap(master)


def _causes_of_misfit(master: Curve, series: Series, free_misfit: float | None) -> list[str]:
    """The messages that explain a large misfit. Several causes may apply at once."""
    misfit = series.misfit(master)
    floor = _floor(master)

    causes = []
    if master.has_loss and _storage_and_loss_conflict(master, floor):
        causes.append(_describe_conflict(master, series))
    # The floor shows what WLF's shifts allow, however many terms the fit has.
    if free_misfit is not None and floor > max(_SMALL_MISFIT, _CLEARLY_WORSE * free_misfit):
        causes.append(
            f"WLF does not describe the shifts well: the misfit is {misfit:.1%}, but would "
            f"be {free_misfit:.1%} with a free shift for each sweep. WLF is meant for temperatures "
            "above the glass transition. Keep those that the part will see, with --temperatures"
        )
    # The data allow a clearly better fit, so this one has too few terms.
    if misfit > max(_POOR_MISFIT, _CLEARLY_WORSE * floor):
        causes.append(
            f"{len(series)} terms miss by {misfit:.1%}; more could reach about {floor:.1%}"
        )
    if misfit > _POOR_MISFIT and not causes:
        causes.append(
            f"No Prony series follows these data well: the misfit is {misfit:.1%}. Look at the "
            "plot for scatter, stray points, and sweeps that do not join"
        )
    return causes


def _floor(curve: Curve) -> float:
    """Estimate the least misfit that a series can have without following the scatter."""
    dense = dense_series(curve.thinned()).pruned()  # Without its terms of size 0.
    # Each term absorbs some scatter. As in a sample variance, one point is discounted for each.
    spare_points = max(len(curve) - len(dense), 1)
    return dense.misfit(curve) * math.sqrt(len(curve) / spare_points)


def _storage_and_loss_conflict(master: Curve, joint_floor: float) -> bool:
    """Whether the two moduli can be fitted clearly better apart than together."""
    storage = master.only("storage")
    loss = master.only("loss")
    storage_floor = _floor(storage)
    # The two have equally many points, so this is the root mean square over all of them.
    separate_floor = math.hypot(storage_floor, _floor(loss)) / math.sqrt(2)
    if joint_floor > max(_SMALL_MISFIT, _CLEARLY_WORSE * separate_floor):
        return True

    # Scatter in the loss raises both those floors, and so may hide a conflict. It still shows if
    # the fit to both misses the storage modulus by much more than a fit to that alone.
    best_for_both = dense_series(master.thinned())
    return best_for_both.misfit(storage) > max(_POOR_MISFIT, _CLEARLY_WORSE * storage_floor)


def _describe_conflict(master: Curve, series: Series) -> str:
    storage = master.only("storage")
    loss = master.only("loss")
    storage_alone = dense_series(storage.thinned()).misfit(storage)
    loss_alone = dense_series(loss.thinned()).misfit(loss)
    return (
        "The storage and loss moduli cannot both be fitted: a series can follow the storage alone "
        f"to {storage_alone:.1%} and the loss alone to {loss_alone:.1%}, but this compromise "
        f"misses them by {series.misfit(storage):.1%} and {series.misfit(loss):.1%}. In a linear "
        "material each fixes the other (Kramers-Kronig), so check the instrument's phase and the "
        "shifts. --storage-only follows the storage modulus"
    )


def _first_gap(master: Curve) -> Iterator[str]:
    """A message on the first two neighbouring sweeps that lie far apart, if there are any."""
    # Sweeps are numbered from the coldest. Once shifted, a hotter one lies at later times.
    temperatures = master.sweep_temperatures()
    for colder in range(len(temperatures) - 1):
        hotter = colder + 1
        end_of_colder = master.log_time[master.sweep == colder].max()
        in_hotter = (master.sweep == hotter) & np.isfinite(master.log_time)  # Leaves out t = 0.
        start_of_hotter = master.log_time[in_hotter].min(initial=np.inf)

        decades = (start_of_hotter - end_of_colder) / math.log(10)
        if _WIDEST_GAP < decades < np.inf:
            yield (
                f"The sweeps at {temperatures[colder]:.4g} and {temperatures[hotter]:.4g} degrees "
                f"lie {decades:.1f} decades apart once shifted, so their shift is uncertain. "
                "Measure between them"
            )
            return
