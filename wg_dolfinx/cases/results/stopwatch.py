"""The seconds that each phase of a run takes, for summary.json."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Literal


class Stopwatch:
    """Adds up this rank's time in each phase of a run. It starts when it is made."""

    def __init__(self) -> None:
        self._began = perf_counter()
        self._seconds = {"setup": 0.0, "solve": 0.0, "output": 0.0, "plots": 0.0}

    def end_setup(self) -> None:
        """Count all the time so far as set-up."""
        self._seconds["setup"] = perf_counter() - self._began

    @contextmanager
    def timing(self, phase: Literal["solve", "output", "plots"]) -> Iterator[None]:
        """Add the block's time to a phase."""
        began = perf_counter()
        yield
        self._seconds[phase] += perf_counter() - began

    def timings(self) -> dict[str, float]:
        """The seconds of each phase and of the whole run so far, by their names in the file."""
        timings = {f"{phase}_s": seconds for phase, seconds in self._seconds.items()}
        timings["total_s"] = perf_counter() - self._began
        return timings
