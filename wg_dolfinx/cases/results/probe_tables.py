"""The probes' values as CSV: probes.csv by time, and response.csv by frequency.

A *probe* is a named point at which the displacement and the stress are reported. Both tables have
a line for each probe at each time or frequency.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence

from wg_dolfinx.cases.setup.records import COLUMNS, Reading
from wg_dolfinx.viscoelastic.results.frequency import Complexes

PROBES_HEADER = f"time,probe,{','.join(COLUMNS)}\n".encode()

# A spreadsheet would not keep a probe's name as text if it matches this.
_LOOKS_LIKE_A_VALUE = re.compile(
    r"\s*("
    r"[-+=@].*"  # a formula
    r"|[.,]?\d[-+\d.,:/%e ]*"  # a number, or a date or time in digits
    r"|true|false"
    r"|(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)[- ]?\d+"  # a date
    r")",
    re.IGNORECASE | re.DOTALL,
)


def probe_lines(readings: Iterable[Reading]) -> bytes:
    """The lines of probes.csv for some output times, without the header."""
    lines = []
    for reading in readings:
        for name, row in reading["probes"].items():
            lines.append([reading["time"], _as_text(name), *row])
    return _to_csv(lines)


def response_table(frequencies: Sequence[float], probes: Mapping[str, Complexes]) -> bytes:
    """The whole of response.csv, in which each column has a real and an imaginary part.

    Args:
        frequencies: The frequencies.
        probes: Each probe's complex amplitudes, by frequency and column.
    """
    header = ["frequency", "probe"]
    for column in COLUMNS:
        header += [f"{column}_re", f"{column}_im"]

    lines: list[Sequence[object]] = [header]
    for index, frequency in enumerate(frequencies):
        for name, amplitudes in probes.items():
            real_and_imaginary_in_turn = amplitudes[index].view(float).tolist()
            lines.append([frequency, _as_text(name), *real_and_imaginary_in_turn])
    return _to_csv(lines)


def _as_text(name: str) -> str:
    """A leading apostrophe tells a spreadsheet that a cell is text."""
    return f"'{name}" if _LOOKS_LIKE_A_VALUE.fullmatch(name) else name


def _to_csv(lines: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().encode()
