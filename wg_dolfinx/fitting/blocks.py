"""Choose the blocks of a file that belong to the test, and read their columns.

A *block* is one table of a file, with the *settings* that its titles or headings give for all its
rows, such as a temperature. A column's *role* is the quantity in it, such as "time" or "storage".
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.column_choice import AXES, RESPONSES, ColumnChoice, choose_columns
from wg_dolfinx.fitting.curves import RESPONSE_NAMES
from wg_dolfinx.fitting.readings import Reading, reading_of
from wg_dolfinx.fitting.roles import role_of
from wg_dolfinx.fitting.settings import Block, split_by_headings, temperatures_in_titles
from wg_dolfinx.fitting.sources import Source
from wg_dolfinx.fitting.sweeps import is_steady
from wg_dolfinx.tables.headings import Heading


class Hints(NamedTuple):
    """What the user has said of the data. These are the arguments of `fit_prony`."""

    kind: str | None
    modulus: str | None
    columns: Mapping[str, str | int]
    units: Mapping[str, str]
    storage_only: bool


class BlockReadings(NamedTuple):
    """The columns of one block by role. With a stress and a strain, `kind` may be unknown."""

    kind: str | None
    readings: dict[str, Reading]
    name_of_row: Callable[[int], str]


class FileReadings(NamedTuple):
    """The blocks to be fitted, and what the user should know of how they were read."""

    blocks: list[BlockReadings]
    doubts: list[str]


class _Chosen(NamedTuple):
    block: Block
    choice: ColumnChoice

    @property
    def names(self) -> list[str]:
        """The names of the chosen columns."""
        headings = self.block.source.headings
        return [headings[position].name for position in self.choice.positions.values()]

    @property
    def is_evident(self) -> bool:
        """Whether the headings themselves give the chosen columns their roles."""
        headings = self.block.source.headings
        return all(role_of(headings[at]) == role for role, at in self.choice.positions.items())

    def abscissa(self) -> Floats:
        """The times or frequencies as they are written, or none if they are not in a column."""
        positions = [at for role, at in self.choice.positions.items() if role in AXES]
        return self.block.source.values(positions)[0] if positions else np.empty(0)


def read_file(sources: Sequence[Source], hints: Hints) -> FileReadings:
    """Read every table that records the test. Any other is named in a doubt.

    Raises:
        InputError: If none does, or a column or its unit is in doubt.
    """
    chosen = []
    errors = []
    doubts = []
    for block in _blocks(sources, hints):
        try:
            chosen.append(_Chosen(block, _choose(block, hints)))
        except InputError as error:
            errors.append(error)
            doubts.append(f"Left out the block from {block.source.name_of_row(0)}: {error}")
    if not chosen:
        raise errors[0]

    objections = _objections(chosen)
    for index, objection in objections.items():
        start = chosen[index].block.source.name_of_row(0)
        doubts.append(f"Left out the block from {start}: {objection}")
    chosen = [one for index, one in enumerate(chosen) if index not in objections]

    doubts += _doubts_about_letters(chosen[0], hints)

    kinds = sorted({choice.kind for _, choice in chosen if choice.kind})
    if len(kinds) > 1:
        raise InputError(
            f"its blocks are of several tests. Choose with --kind {' or '.join(kinds)}"
        )

    blocks = [_read(block, choice, hints) for block, choice in _with_temperatures(chosen, hints)]
    for role in hints.units:
        if not any(role in block.readings for block in blocks):
            raise InputError(f"a unit is given for the {role}, but no such column is fitted")
    return FileReadings(blocks, doubts)


def overlap(abscissae: Sequence[Floats]) -> bool:
    """Whether two blocks share some times or frequencies. Parts of one curve follow each other."""
    known = [abscissa[~np.isnan(abscissa)] for abscissa in abscissae]
    ranges = sorted((values.min(), values.max()) for values in known if len(values))
    return any(start < end for (_, end), (start, _) in itertools.pairwise(ranges))


def _blocks(sources: Sequence[Source], hints: Hints) -> list[Block]:
    if hints.columns.keys() & RESPONSES:  # The user has picked one of the curves side by side.
        return [Block(source) for source in sources]
    return [block for source in sources for block in split_by_headings(source)]


def _choose(block: Block, hints: Hints) -> ColumnChoice:
    """Choose a block's columns. A setting serves where no column has its role."""
    given = [setting.role for setting in block.settings]
    choice = choose_columns(block.source.headings, hints.kind, hints.modulus, hints.columns, given)
    if not hints.storage_only:
        return choice
    if choice.kind != "dynamic":
        raise InputError("it has no storage modulus. Leave out --storage-only")
    if "storage" not in choice.positions:  # The phase is needed to find it.
        return choice
    needed = ("frequency", "storage", "temperature")
    positions = {role: at for role, at in choice.positions.items() if role in needed}
    return choice._replace(positions=positions)


def _objections(chosen: Sequence[_Chosen]) -> dict[int, str]:
    """Why some blocks, by their index, belong to another test than the rest. One always stays."""
    # The user's numbers of columns, or their order, would suit any table, such as a summary.
    model = next((one for one in chosen if one.is_evident), chosen[0])
    objections = {
        index: "it has other columns than the rest"
        for index, one in enumerate(chosen)
        if not one.is_evident and one.names != model.names
    }
    others = [index for index in range(len(chosen)) if index not in objections]
    if len(others) > 1:
        unvaried = [index for index in others if _is_unvaried(chosen[index])]
        if len(unvaried) < len(others):
            reason = "its frequency and temperature are fixed, as in a sweep of the amplitude"
            objections |= dict.fromkeys(unvaried, reason)
    return objections


def _doubts_about_letters(chosen: _Chosen, hints: Hints) -> list[str]:
    """A doubt if --kind has made a compliance of a column named as a modulus, or the reverse."""
    doubts = []
    for role, position in chosen.choice.positions.items():
        heading = chosen.block.source.headings[position]
        if role not in hints.columns and role_of(heading) in RESPONSES - {role}:
            doubts.append(
                f"The column {heading.text!r} was read as the {RESPONSE_NAMES[role]}, against its "
                f"name. Confirm that with --column {role}={position + 1}"
            )
    return doubts


def _is_unvaried(chosen: _Chosen) -> bool:
    """Whether several rows of oscillation all have one frequency and one temperature."""
    positions = chosen.choice.positions
    if "frequency" not in positions:
        return False
    frequencies = chosen.abscissa()
    if len(frequencies) < 2 or np.ptp(frequencies) != 0:
        return False
    if "temperature" not in positions:
        return True
    return is_steady(chosen.block.source.values([positions["temperature"]]))


def _with_temperatures(chosen: list[_Chosen], hints: Hints) -> list[_Chosen]:
    """Where several blocks lack a column of temperatures, take those in their titles."""
    lacking = [
        index
        for index, (block, choice) in enumerate(chosen)
        if "temperature" not in [*choice.positions, *(setting.role for setting in block.settings)]
    ]
    if len(chosen) == 1 or not lacking:
        return chosen

    sources = [block.source for block, _ in chosen]
    try:
        temperatures = temperatures_in_titles(sources, bare_numbers="temperature" in hints.units)
    except InputError:
        if overlap([one.abscissa() for one in chosen]):
            raise
        temperatures = None  # It was only a note between the rows of one curve.
    if temperatures is None:
        if len(lacking) < len(chosen):
            raise InputError(
                f"the block from {sources[lacking[0]].name_of_row(0)} has no temperature, but "
                "others do. Give it a column of temperatures"
            )
        return chosen
    return [
        _Chosen(block._replace(settings=(*block.settings, temperature)), choice)
        for (block, choice), temperature in zip(chosen, temperatures, strict=True)
    ]


def _read(block: Block, choice: ColumnChoice, hints: Hints) -> BlockReadings:
    source = block.source
    table = source.values(list(choice.positions.values()))  # By column and row.

    readings = {}
    for (role, position), values in zip(choice.positions.items(), table, strict=True):
        heading = source.headings[position]
        origin = f"column {position + 1}" + (f", {heading.text}" if heading.text else "")
        readings[role] = reading_of(role, origin, heading, values, hints.units)

    for role, value, unit in block.settings:
        if role not in readings:
            heading = Heading(text=role, name=role, unit=unit)
            values = np.full(table.shape[1], value)
            readings[role] = reading_of(role, "titles or headings", heading, values, hints.units)
    return BlockReadings(choice.kind, readings, source.name_of_row)
