"""Run a case that has `[frequency]`: find and save its steady response to oscillating loads.

Each result is a complex amplitude A, whose value at time t is Re(A exp(iωt)). The loads peak at the
phase ωt = 0. A *probe* is a named point at which the displacement and the stress are reported.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from wg_dolfinx.cases.results.directory import Results
from wg_dolfinx.cases.results.probe_tables import response_table
from wg_dolfinx.cases.results.response_plot import draw_response
from wg_dolfinx.cases.results.stopwatch import Stopwatch
from wg_dolfinx.cases.results.summary import Summary, summary_by_frequency, write_summary
from wg_dolfinx.cases.schema.frequency import Frequency
from wg_dolfinx.cases.setup.records import amplitude_rows
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.errors import on_first_rank
from wg_dolfinx.output import TimeSeries, plot_fields
from wg_dolfinx.storage import replace_file
from wg_dolfinx.viscoelastic.results.frequency import Complexes, FrequencyResponse

# Fields cost far more than probes, so they are written at no more frequencies than this.
MOST_FIELDS = 5
# The phases at which a value equals the real and the imaginary part of its amplitude.
_PHASE_OF_PART = {"re": 0, "im": -math.pi / 2}
# The progress that is shown between solving and writing.
_SHARE_OF_SOLVING = 0.9


class FrequencyRun:
    """Solves a case at each of its frequencies, and writes its files.

    It has the interface of `Run`, which marches in time, so `open_run` may give either.
    Every rank must call `march`, `plot` and `summarise`, in that order.

    Args:
        simulation: What is solved.
        results: The paths of the output files. Their directory is already reserved for this run.
        stopwatch: It has been running since the set-up began.
        sweep: The case's table `[frequency]`.

    Attributes:
        resumed_at: The time from which a `Run` went on. It is None, as a sweep has no checkpoint.
    """

    resumed_at = None

    # These are set by `march`.
    _response: FrequencyResponse
    _probes: dict[str, Complexes]  # for each probe: (frequency, column)
    _reactions: dict[str, Complexes]  # for each support: (frequency, axis)

    def __init__(
        self, simulation: Simulation, results: Results, stopwatch: Stopwatch, sweep: Frequency
    ) -> None:
        self.simulation = simulation
        self.results = results
        self._comm = simulation.comm
        self._stopwatch = stopwatch
        self._sweep = sweep

    def march(self, on_progress: Callable[[float], None]) -> None:
        """Solve at every frequency, and save the results.

        Args:
            on_progress: Called with the share of the work that is done.

        Raises:
            SolveError: If a solve fails. Earlier results are then still there.
        """
        self._stopwatch.end_setup()
        with self._stopwatch.timing("solve"):
            self._response = self.simulation.problem.frequency_response(
                self._sweep.frequencies, tolerance=self._sweep.tolerance
            )
        on_progress(_SHARE_OF_SOLVING)

        with self._stopwatch.timing("output"):
            self._read_probes_and_reactions()
            # An earlier run's files go only once the solve has succeeded.
            self.results.start_afresh()
            on_first_rank(self._comm, self._write_table)
            self._write_fields()
        on_progress(1.0)

    def _read_probes_and_reactions(self) -> None:
        probes = self._response.probes(self.simulation.probe_points)
        # Each row has nine columns: three of displacement, and then six of stress.
        self._probes = {name: amplitude_rows(amplitudes) for name, amplitudes in probes.items()}

        supports = self.simulation.supports
        self._reactions = {name: self._response.reaction(place) for name, place in supports.items()}

    def _write_table(self) -> None:
        replace_file(self.results.response, response_table(self._sweep.frequencies, self._probes))

    def _write_fields(self) -> None:
        """Write ParaView files for a few frequencies. ParaView shows each frequency as a time."""
        response = self._response
        series = TimeSeries(self.simulation.named_mesh.mesh, self.results.fields)
        evenly_spread = np.linspace(0, len(response.frequencies) - 1, MOST_FIELDS)
        chosen = np.unique(evenly_spread.round().astype(int))

        for frequency in response.frequencies[chosen]:
            # The fields are real, so each complex amplitude is written as its two parts.
            fields = {"region": self.simulation.region}
            for part, phase in _PHASE_OF_PART.items():
                fields[f"displacement_{part}"] = response.displacement(frequency, phase)
                fields[f"stress_{part}"] = response.full_stress(frequency, phase)
            series.write(frequency, fields)

    def plot(self) -> None:
        """Draw the response, and the body at the frequency at which it loses most energy."""
        units = self._unit_labels()
        with self._stopwatch.timing("plots"):
            on_first_rank(self._comm, lambda: self._plot_response(units))
            self._plot_body(units)

    def _unit_labels(self) -> dict[str, str]:
        """The unit of each quantity in the plots, or nothing if the case names no units."""
        case = self.simulation.case
        if not case.units:
            return {}

        stress_times_length = f"{case.units.stress} {case.units.length}"
        if self.simulation.dim == 3 or case.model.plane == "axisymmetric":
            derived = {"force": f"{stress_times_length}²", "energy": f"{stress_times_length}³"}
        else:  # Both are per unit thickness.
            derived = {"force": stress_times_length, "energy": f"{stress_times_length}²"}
        return case.units.labels | derived

    def _plot_response(self, units: dict[str, str]) -> None:
        response = self._response
        figure = draw_response(
            response.frequencies, self._probes, self._reactions, response.loss, units
        )
        figure.savefig(self.results.response_plot)

    def _plot_body(self, units: dict[str, str]) -> None:
        response = self._response
        frequency = response.frequencies[response.loss.argmax()]  # The loss is that in one cycle.
        displacement = response.displacement(frequency)
        plot_fields(
            self.simulation.named_mesh.mesh,
            {"displacement": displacement, "stress": response.full_stress(frequency)},
            self.results.fields_plot,
            displacement=displacement,
            title=f"frequency {frequency:g} {units.get('frequency', '')}, as the loads peak",
            units={"displacement": units.get("length", ""), "stress": units.get("stress", "")},
            length_unit=units.get("length"),
        )

    def summarise(self) -> Summary:
        """Write summary.json, and return its content."""
        summary = summary_by_frequency(
            self.simulation,
            self._stopwatch.timings(),
            self._sweep.frequencies,
            self._reactions,
            self._response.loss,
        )
        write_summary(self._comm, self.results.summary, summary)
        self.results.keep()
        return summary
