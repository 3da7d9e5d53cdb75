"""Join the blocks of a file into one measurement, in one set of units.

A *block* is one table of a file, and a *reading* is one of its columns. A reading's *role* is the
quantity in it, such as "time" or "storage". A *response* is a modulus or a compliance to be fitted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.blocks import BlockReadings, Hints, overlap, read_file
from wg_dolfinx.fitting.measurements import Measurement
from wg_dolfinx.fitting.readings import Reading
from wg_dolfinx.fitting.responses import responses_of
from wg_dolfinx.fitting.roles import modulus_of
from wg_dolfinx.fitting.sources import Source
from wg_dolfinx.fitting.units import QUANTITY_OF_ROLE, WorkingUnits, working_units

_CYCLES_DOUBT = (
    "Nothing says whether the frequency is in Hz or rad/s, and Hz is taken. With rad/s, all times "
    "would be 2π times as long. Say which with --unit frequency=Hz or --unit frequency=rad/s"
)
_STRAIN_DOUBT = (
    "The strain has no unit, and is taken as a plain ratio. Say which it is with --unit strain=% "
    "or --unit strain=m/m"
)
_PHASE_QUESTION = "Say which with --unit phase=deg or --unit phase=rad"
_OVERLAP_DOUBT = (
    "Several blocks cover the same range, and are fitted as one curve, since nothing gives each a "
    "temperature. If they differ in it, write it in their titles, as in '25 °C'. If the titles are "
    "only the numbers, give --unit temperature=degC"
)


def measurement_of(sources: Sequence[Source], hints: Hints) -> Measurement:
    """Take a measurement from the tables of a file.

    Raises:
        InputError: If the headings leave a doubt, or contradict each other.
    """
    blocks, doubts = read_file(sources, hints)
    for block in blocks:
        doubts += _drop_unclear_phase(block)
    readings = [reading for block in blocks for reading in block.readings.values()]
    working = working_units(reading.unit for reading in readings if reading.unit)
    doubts += _unit_doubts(readings, working)

    # Each of these lists has an entry for each block.
    columns = [
        {role: reading.converted(working) for role, reading in block.readings.items()}
        for block in blocks
    ]
    responses = [
        responses_of(own_columns, block.kind, block.name_of_row)
        for own_columns, block in zip(columns, blocks, strict=True)
    ]
    names = ["storage"] if hints.storage_only else _shared_responses(responses, blocks)
    is_dynamic = "storage" in names
    abscissae = [own["frequency" if is_dynamic else "time"] for own in columns]

    temperatures = None
    if "temperature" in columns[0]:
        temperatures = np.concatenate([own["temperature"] for own in columns])
    elif overlap(abscissae):
        doubts.append(_OVERLAP_DOUBT)

    return Measurement(
        kind="dynamic" if is_dynamic else names[0],
        modulus=hints.modulus or _stated_modulus(readings),
        abscissa=np.concatenate(abscissae),
        responses={name: np.concatenate([own[name] for own in responses]) for name in names},
        temperatures=temperatures,
        units=working.names,
        to_kelvin=working.system.kelvin,
        name_of_row=_row_namer(blocks, [len(abscissa) for abscissa in abscissae]),
        columns_read=tuple(_descriptions(readings)),
        doubts=tuple(dict.fromkeys(doubts)),  # Each only once.
    )


def _drop_unclear_phase(block: BlockReadings) -> list[str]:
    """Remove a phase that has no unit, with a doubt. Refuse it if the fit cannot do without."""
    phase = block.readings.get("phase")
    if phase is None or phase.unit:
        return []
    problem = f"phase ({phase.origin}) may be in degrees or in radians"
    if "storage" not in block.readings:
        raise InputError(f"the {problem}. {_PHASE_QUESTION}")
    del block.readings["phase"]
    return [f"The {problem}, so only the storage modulus is fitted. {_PHASE_QUESTION}"]


def _unit_doubts(readings: Sequence[Reading], working: WorkingUnits) -> Iterator[str]:
    """What had to be assumed for the readings that state no unit, or half of one."""
    for reading in readings:
        if reading.is_unclear_frequency:
            yield _CYCLES_DOUBT
        if reading.unit:
            continue
        if reading.role == "strain":
            yield _STRAIN_DOUBT
        name = working.names.get(QUANTITY_OF_ROLE[reading.role].base)
        if name:
            yield (
                f"The {reading.role} ({reading.origin}) has no unit, and is taken to match the "
                f"{name} of other columns. Give its unit in the file, or with --unit"
            )


def _shared_responses(
    responses: Sequence[dict[str, Floats]], blocks: Sequence[BlockReadings]
) -> list[str]:
    """The names of the responses, which all blocks must have alike."""
    names = list(responses[0])
    for own, block in zip(responses, blocks, strict=True):
        if list(own) != names:
            fix = "Give --storage-only" if "storage" in own else "Keep one test in the file"
            raise InputError(
                f"the block from {block.name_of_row(0)} gives the {' and '.join(own)}, but the "
                f"first gives the {' and '.join(names)}. {fix}"
            )
    return names


def _stated_modulus(readings: Sequence[Reading]) -> str | None:
    """The modulus that the headings speak of: "young", "shear" or None."""
    stated = {
        modulus_of(reading.heading)
        for reading in readings
        if QUANTITY_OF_ROLE[reading.role].base == "stress"
    }
    stated.discard(None)
    if len(stated) > 1:
        raise InputError("one column is of Young's modulus, and the other of the shear modulus")
    return stated.pop() if stated else None


def _row_namer(blocks: Sequence[BlockReadings], row_counts: list[int]) -> Callable[[int], str]:
    """The function that names a row of the joined blocks."""
    starts = np.cumsum([0, *row_counts])

    def name_of_row(row: int) -> str:
        index = int(np.searchsorted(starts, row, side="right")) - 1
        return blocks[index].name_of_row(row - starts[index])

    return name_of_row


def _descriptions(readings: Sequence[Reading]) -> Iterator[str]:
    """A line on each column, with its range. Blocks that have it alike share the line."""
    parts: dict[tuple[str, str, str], list[Floats]] = {}
    for reading in readings:
        key = (reading.role, reading.origin, reading.unit_in_words)
        parts.setdefault(key, []).append(reading.values)

    for (role, origin, unit), columns in parts.items():
        values = np.concatenate(columns)
        # Unlike `nanmin`, these are silent on a column of gaps.
        least = np.fmin.reduce(values, initial=np.inf)
        most = np.fmax.reduce(values, initial=-np.inf)
        blocks = f", in {len(columns)} blocks" if len(columns) > 1 else ""
        yield f"Read the {role} ({origin}{blocks}): {least:.5g} to {most:.5g} {unit}."
