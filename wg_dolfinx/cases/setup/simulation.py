"""A case, checked against its mesh and ready to solve."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from wg_dolfinx.cases.results.probes import probe_row
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.errors import AccuracyWarning, named
from wg_dolfinx.meshes import NamedMesh


class Simulation:
    """A case's problem, and the numbers and fields that a run keeps of it. Collective.

    Args:
        case: The case.
        named_mesh: Its mesh.

    Attributes:
        case: The case, with what its mesh implies filled in.
        problem: Its `ViscoelasticProblem`, which the caller must close.
        supports: The places whose reactions are reported, by name.
        probe_points: The probes' coordinates, by name.
        warnings: The doubts so far, each once: those of the mesh's reader, of the data, and of
            the problem.

    Raises:
        InputError: For any mistake that shows without a solve.
    """

    def __init__(self, case: Case, named_mesh: NamedMesh) -> None:
        case = case.on_mesh(named_mesh)
        self.comm, self.case, self.named_mesh = named_mesh.mesh.comm, case, named_mesh
        self.warnings = list(dict.fromkeys([*named_mesh.warnings, *case.warnings]))
        with self._setting_up():
            translation = case.translation(named_mesh)
            self.problem = translation.problem()
        self.dim, self.extent = translation.dim, translation.places.extent
        self.supports = translation.supports
        try:
            with self._setting_up():
                with named("output.probes"):
                    self.probe_points = case.output.probe_points(translation)
                    self._probes = self.problem.probes(self.probe_points)
                self.problem.check_loads(_sample_times(case))
        except BaseException:
            self.problem.close()
            raise

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Add the block's `AccuracyWarning`s to `warnings`, in place of showing them."""
        with warnings.catch_warnings(action="always", category=AccuracyWarning):
            show = warnings.showwarning

            def gather(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
                if not issubclass(category, AccuracyWarning):
                    show(message, category, *where, **more)
                elif str(message) not in self.warnings:
                    self.warnings.append(str(message))

            warnings.showwarning = gather  # type: ignore[assignment]
            yield

    @contextmanager
    def _setting_up(self) -> Iterator[None]:
        """A value that is not finite gets its own error, so NumPy and UFL need not warn of it."""
        quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
        with np.errstate(all="ignore"), quiet, self.gathering():
            yield

    def record(self, time: float) -> dict[str, Any]:
        """The numbers that are kept for an output time."""
        return {"time": time, "probes": self.probe_rows(), **self.balance()}

    def probe_rows(self) -> dict[str, list[float]]:
        """Each probe's present displacement and stress, in the order of probes.csv."""
        with self.gathering():
            return {name: probe_row(values) for name, values in self._probes().items()}

    def balance(self) -> dict[str, Any]:
        """The present reactions and energies."""
        with self.gathering():
            energy = self.problem.energy
        parts = ("initial", "stored", "dissipated", "numerical", "work", "imbalance")
        reactions = {name: self.problem.reaction(on).tolist() for name, on in self.supports.items()}
        return {"reactions": reactions, "energy": {p: float(getattr(energy, p)) for p in parts}}

    def fields(self) -> dict[str, Any]:
        """The present fields, by their names in the results."""
        with self.gathering():
            return {
                "displacement": self.problem.displacement,
                "stress": self.problem.full_stress,
                "von_mises": self.problem.von_mises,
                "region": self.region,
            }

    @cached_property
    def region(self) -> fem.Function:
        """The number of each cell's material, counted from 1 as in messages."""
        region = self.problem.material_index
        region.x.array[:] += 1
        return region


def _sample_times(case: Case, count: int = 20) -> list[float]:
    outputs = case.output_times
    spread = [case.end * index / count for index in range(count + 1)]
    return sorted({*outputs[:: 1 + len(outputs) // count], *spread})
