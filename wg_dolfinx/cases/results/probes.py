"""The probes' histories as a table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

COLUMNS = ("ux", "uy", "uz", "sxx", "syy", "szz", "sxy", "sxz", "syz")
HEADER = ",".join(("time", "probe", *COLUMNS)).encode() + b"\n"
RESPONSE_HEADER = "frequency,probe,{}\n".format(
    ",".join(f"{column}_re,{column}_im" for column in COLUMNS)
).encode()
_STRESS = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*([-+=@].*|[.,]?\d[-+\d.,:/%e ]*|true|false"
    r"|(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)[- ]?\d+)",
    re.IGNORECASE | re.DOTALL,
)


def probe_row(values: Any) -> list[float]:
    """Lay out one probe's values.

    Args:
        values: Its `PointValues`.

    Returns:
        The numbers, in the order of `COLUMNS`.
    """
    return [*[*values.displacement.tolist(), 0.0][:3], *values.stress[_STRESS].tolist()]


def amplitude_rows(values: Any) -> np.ndarray:
    """Lay out one probe's complex amplitudes.

    Args:
        values: Its `PointAmplitudes`.

    Returns:
        A row for each frequency, in the order of `COLUMNS`.
    """
    rows = np.zeros((len(values.stress), len(COLUMNS)), complex)
    rows[:, : values.displacement.shape[1]] = values.displacement
    rows[:, 3:] = values.stress[:, *_STRESS]
    return rows


def csv_rows(records: Iterable[dict[str, Any]], first: str = "time") -> bytes:
    """Write rows of `probes.csv`, or of `response.csv`.

    Args:
        records: For each output time, its `time` and the rows of its `probes`.
        first: The key of the first column, in place of `time`.

    Returns:
        The lines, in UTF-8.
    """
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for record in records:
        for name, row in record["probes"].items():
            label = f"'{name}" if _NOT_TEXT.fullmatch(name) else name
            writer.writerow([record[first], label, *row])
    return text.getvalue().encode()
