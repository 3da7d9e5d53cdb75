"""Run a case that has `[frequency]`, and write its response."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from wg_dolfinx.cases.results.directory import Results
from wg_dolfinx.cases.results.probes import RESPONSE_HEADER, amplitude_rows, csv_rows
from wg_dolfinx.cases.results.response_plot import draw_response
from wg_dolfinx.cases.results.summary import describe
from wg_dolfinx.cases.schema.frequency import Frequency
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.errors import on_first_rank
from wg_dolfinx.output import TimeSeries, plot_fields
from wg_dolfinx.storage import replace_file

# Fields cost far more than probes, so they are written at no more frequencies than this.
MOST_FIELDS = 5


class FrequencyRun:
    """What `open_run` gives in place of a `Run`. Its methods are collective.

    Args:
        simulation: What is solved.
        results: The directory, already reserved.
        sweep: The case's `[frequency]`.
        began: When the command began, by `time.perf_counter`.

    Attributes:
        resumed_at: None, as a sweep has no checkpoint.
    """

    resumed_at = None

    def __init__(
        self, simulation: Simulation, results: Results, sweep: Frequency, began: float
    ) -> None:
        self.simulation, self.results, self._sweep = simulation, results, sweep
        self._comm, self._began, self._last = simulation.comm, began, began
        self._seconds = dict.fromkeys(("setup_s", "solve_s", "output_s", "plots_s"), 0.0)

    def march(self, on_progress: Callable[[float], None]) -> None:
        """Solve at every frequency, and save the results.

        Args:
            on_progress: Called with the share of the work that is done.

        Raises:
            SolveError: If a solve fails. Earlier results are then still there.
        """
        simulation, frequencies = self.simulation, self._sweep.frequencies
        self._lap("setup_s")
        response = simulation.problem.frequency_response(
            frequencies, tolerance=self._sweep.tolerance
        )
        self._response = response
        self._lap("solve_s")
        on_progress(0.9)
        probes = response.probes(simulation.probe_points)
        self._probes = {name: amplitude_rows(values) for name, values in probes.items()}
        self._reactions = {name: response.reaction(on) for name, on in simulation.supports.items()}
        self.results.remove()
        on_first_rank(self._comm, self._write_table)
        self._write_fields()
        self._lap("output_s")
        on_progress(1.0)

    def _write_table(self) -> None:
        parts = {name: rows.view(float).tolist() for name, rows in self._probes.items()}
        records = (
            {"frequency": frequency, "probes": {name: rows[i] for name, rows in parts.items()}}
            for i, frequency in enumerate(self._sweep.frequencies)
        )
        replace_file(self.results.response, RESPONSE_HEADER + csv_rows(records, "frequency"))

    def _write_fields(self) -> None:
        response, series = (
            self._response,
            TimeSeries(self.simulation.named_mesh.mesh, self.results.fields),
        )
        chosen = np.linspace(0, len(response.frequencies) - 1, MOST_FIELDS).round().astype(int)
        for frequency in response.frequencies[np.unique(chosen)]:
            fields = {"region": self.simulation.region}
            for part, phase in (("re", 0), ("im", -math.pi / 2)):
                fields[f"displacement_{part}"] = response.displacement(frequency, phase)
                fields[f"stress_{part}"] = response.full_stress(frequency, phase)
            series.write(frequency, fields)

    def plot(self) -> None:
        """Draw the response, and the body at the frequency at which it loses most."""
        simulation, response = self.simulation, self._response
        case, units = simulation.case, {}
        if case.units:
            is_solid = simulation.dim == 3 or case.model.plane == "axisymmetric"
            powers = zip(("force", "energy"), "²³" if is_solid else ("", "²"), strict=True)
            stem = f"{case.units.stress} {case.units.length}"
            units = case.units.labels | {name: stem + power for name, power in powers}

        def draw() -> None:
            figure = draw_response(
                response.frequencies, self._probes, self._reactions, response.loss, units
            )
            figure.savefig(self.results.response_plot)

        on_first_rank(self._comm, draw)
        frequency = response.frequencies[response.loss.argmax()]
        fields = {
            "displacement": response.displacement(frequency),
            "stress": response.full_stress(frequency),
        }
        plot_fields(
            simulation.named_mesh.mesh,
            fields,
            self.results.fields_plot,
            displacement=fields["displacement"],
            title=f"frequency {frequency:g} {units.get('frequency', '')}, as the loads peak",
            units={"displacement": units.get("length", ""), "stress": units.get("stress", "")},
            length_unit=units.get("length"),
        )
        self._lap("plots_s")

    def summarise(self) -> dict[str, Any]:
        """Write `summary.json`.

        Returns:
            Its content.
        """
        summary = describe(
            self.simulation, self._seconds | {"total_s": perf_counter() - self._began}
        )
        summary["response"] = [
            {
                "frequency": frequency,
                "reactions": {
                    name: {"re": forces[i].real.tolist(), "im": forces[i].imag.tolist()}
                    for name, forces in self._reactions.items()
                },
                "loss": float(self._response.loss[i]),
            }
            for i, frequency in enumerate(self._sweep.frequencies)
        ]
        text = f"{json.dumps(summary, indent=2)}\n"
        on_first_rank(self._comm, lambda: replace_file(self.results.summary, text.encode()))
        return summary

    def _lap(self, key: str) -> None:
        before, self._last = self._last, perf_counter()
        self._seconds[key] += self._last - before
