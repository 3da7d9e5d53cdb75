"""The numbers that a run keeps for each output time.

A *probe* is a named point at which the displacement and the stress are reported. The records are
plain dictionaries, because checkpoints store them as JSON.
"""

from __future__ import annotations

from typing import NotRequired, TypedDict

import numpy as np

from wg_dolfinx.viscoelastic.results.frequency import Complexes, PointAmplitudes
from wg_dolfinx.viscoelastic.results.probes import PointValues

# The numbers in a probe's row: the displacement, and then the stress.
COLUMNS = ("ux", "uy", "uz", "sxx", "syy", "szz", "sxy", "sxz", "syz")
DISPLACEMENT_COLUMNS = slice(0, 3)
STRESS_COLUMNS = slice(3, 9)

# The two indices of xx, yy, zz, xy, xz and yz in the stress tensor.
_STRESS_I = [0, 1, 2, 0, 0, 1]
_STRESS_J = [0, 1, 2, 1, 2, 2]

# Each probe's row, by the probe's name.
type ProbeRows = dict[str, list[float]]


class Reading(TypedDict):
    """What the probes show at one time."""

    time: float
    probes: ProbeRows


class Balance(TypedDict):
    """The force of each named support, and the terms of the balance of energy."""

    reactions: dict[str, list[float]]
    energy: dict[str, float]


class Record(Reading, Balance):
    """All the numbers of one output time.

    If the loads have jumped since the previous output time, `jumps` has a reading from just before
    each jump and one from just after it. They let the plot draw the jump upright.
    """

    jumps: NotRequired[list[Reading]]


def probe_row(values: PointValues) -> list[float]:
    """One probe's values, in the order of `COLUMNS`. In 2D, uz is 0."""
    displacement = values.displacement.tolist()
    if len(displacement) == 2:
        displacement.append(0.0)
    return displacement + values.stress[_STRESS_I, _STRESS_J].tolist()


def amplitude_rows(amplitudes: PointAmplitudes) -> Complexes:
    """One probe's complex amplitudes under oscillating loads, by frequency and column."""
    num_frequencies, dim = amplitudes.displacement.shape
    rows = np.zeros((num_frequencies, len(COLUMNS)), complex)
    rows[:, :dim] = amplitudes.displacement
    rows[:, STRESS_COLUMNS] = amplitudes.stress[:, _STRESS_I, _STRESS_J]
    return rows
