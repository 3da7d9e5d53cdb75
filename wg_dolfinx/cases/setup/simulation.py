"""A case, joined to its mesh and ready to solve.

A *case* is the checked content of a user's TOML file. At each output time a run keeps a *record*:
the reactions, the energies, and the values at the *probes*, which are named points.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TextIO

import numpy as np
from dolfinx import fem

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.setup.records import Balance, ProbeRows, Record, probe_row
from wg_dolfinx.errors import AccuracyWarning, named
from wg_dolfinx.meshes import NamedMesh

# The attributes of `Energy` that are reported.
_ENERGY_TERMS = ("initial", "stored", "dissipated", "numerical", "work", "imbalance")
# Before any solve, the loads are tried at the ends of this many equal intervals of the run.
_LOAD_CHECK_INTERVALS = 20


class Simulation:
    """A case's problem, and the numbers and fields that a run keeps of it.

    It does not solve. The caller advances `problem` in time, and at each output time asks here for
    the `record` and the `fields` of the problem's present state. Every rank must make it, and call
    its methods.

    Args:
        case: The case.
        named_mesh: The case's mesh.

    Attributes:
        case: The case, with anything that the mesh implies filled in, such as axisymmetry.
        problem: The case's `ViscoelasticProblem`, which the caller must close.
        dim: The dimension of the mesh.
        extent: The range of the mesh's coordinates, in words.
        supports: What the supports on each place carry, by the name of its reaction.
        probe_points: The coordinates of the points whose values are reported, by name.
        warnings: The warnings so far, each once: from the mesh's reader, the data and the problem.

    Raises:
        InputError: For any mistake that shows without a solve.
    """

    def __init__(self, case: Case, named_mesh: NamedMesh) -> None:
        self.case = case.on_mesh(named_mesh)
        self.named_mesh = named_mesh
        self.comm = named_mesh.mesh.comm
        self.warnings: list[str] = []
        for text in [*named_mesh.warnings, *self.case.warnings]:
            self.add_warning(text)

        with self._setting_up():
            # The translation holds the case's tables as the materials and conditions of a problem.
            translation = self.case.translation(named_mesh)
            self.problem = translation.problem()
        self.dim = translation.dim
        self.extent = translation.places.extent
        self.supports = translation.reaction_places

        try:
            with self._setting_up():
                with named("output.probes"):  # An error then names this key of the TOML file.
                    self.probe_points = self.case.output.probe_points(translation)
                    # This locates the points once, and gives a function that reads their values.
                    self._read_probes = self.problem.probes(self.probe_points)
                self.problem.check_loads(sample_times(self.case, _LOAD_CHECK_INTERVALS))
        except BaseException:
            self.problem.close()  # The caller never gets the problem, so cannot close it.
            raise

    def add_warning(self, text: str) -> None:
        """Add a warning to `warnings`, unless it is there already."""
        if text not in self.warnings:
            self.warnings.append(text)

    @contextmanager
    def collecting_warnings(self) -> Iterator[None]:
        """Add the block's `AccuracyWarning`s to `warnings`. Other warnings are shown as usual."""
        show_as_usual = warnings.showwarning

        def collect(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            if issubclass(category, AccuracyWarning):
                self.add_warning(str(message))
            else:
                show_as_usual(message, category, filename, lineno, file, line)

        # On leaving, `catch_warnings` also puts the usual `showwarning` back.
        with warnings.catch_warnings(action="always", category=AccuracyWarning):
            warnings.showwarning = collect
            yield

    @contextmanager
    def _setting_up(self) -> Iterator[None]:
        """Collect this package's warnings, and silence NumPy's and UFL's.

        Those two would warn of values that are not finite, which get a clearer error of their own.
        """
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore", category=UserWarning),
            self.collecting_warnings(),
        ):
            yield

    def record(self, time: float) -> Record:
        """The present probes, reactions and energies, as the record of the output time `time`."""
        return {"time": time, "probes": self.probe_rows(), **self.reactions_and_energies()}

    def probe_rows(self) -> ProbeRows:
        """Each probe's present displacement and stress."""
        with self.collecting_warnings():
            return {name: probe_row(values) for name, values in self._read_probes().items()}

    def reactions_and_energies(self) -> Balance:
        """The present reactions and energies."""
        with self.collecting_warnings():
            energy = self.problem.energy
        reactions = {
            name: self.problem.reaction(place).tolist() for name, place in self.supports.items()
        }
        energy_terms = {term: float(getattr(energy, term)) for term in _ENERGY_TERMS}
        return {"reactions": reactions, "energy": energy_terms}

    def fields(self) -> dict[str, fem.Function]:
        """The present fields, by their names in the ParaView files."""
        with self.collecting_warnings():
            return {
                "displacement": self.problem.displacement,
                "stress": self.problem.full_stress,
                "von_mises": self.problem.von_mises,
                "region": self.region,
            }

    @cached_property
    def region(self) -> fem.Function:
        """The number of each cell's material, counted from 1 as in messages."""
        region = self.problem.material_index  # A new function, so it may be changed in place.
        region.x.array[:] += 1
        return region


def sample_times(case: Case, intervals: int) -> list[float]:
    """Rising times that stand for the whole run.

    The run is cut into `intervals` equal parts. The times are the ends of those parts, together
    with a selection of the output times, of which there are at most `intervals`.
    """
    duration = case.end - case.start
    evenly_spread = [case.start + duration * index / intervals for index in range(intervals)]
    output_times = case.output_times
    stride = 1 + len(output_times) // intervals
    return sorted({*output_times[::stride], *evenly_spread, case.end})
