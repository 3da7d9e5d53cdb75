"""A case, checked against its mesh and ready to solve."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from wg_dolfinx.cases.probes import probe_row
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.translation import Translation
from wg_dolfinx.errors import named
from wg_dolfinx.meshes import NamedMesh


class Simulation:
    """Raises `InputError` for any mistake that shows without a solve. Collective."""

    def __init__(self, case: Case, named_mesh: NamedMesh) -> None:
        self.comm, self.case, self.named_mesh = named_mesh.mesh.comm, case, named_mesh
        translation = Translation(case, self.named_mesh)
        self.dim, self.extent = translation.dim, translation.places.extent
        with _quietly():
            self.problem = translation.problem()
        try:
            with named("output.probes"):
                self._probes = self.problem.probes(translation.probe_points())
            with _quietly():
                self.problem.check_loads(_sample_times(case))
        except BaseException:
            self.problem.close()
            raise
        self._supports = translation.supports()

    def record(self, time: float) -> dict[str, Any]:
        """The numbers that are kept for an output time."""
        probes = {name: probe_row(values) for name, values in self._probes().items()}
        return {"time": time, "probes": probes, **self.balance()}

    def balance(self) -> dict[str, Any]:
        energy = self.problem.energy
        parts = ("initial", "stored", "dissipated", "numerical", "work", "imbalance")
        reactions = {
            name: self.problem.reaction(on).tolist() for name, on in self._supports.items()
        }
        return {"reactions": reactions, "energy": {p: float(getattr(energy, p)) for p in parts}}

    def fields(self) -> dict[str, Any]:
        return {
            "displacement": self.problem.displacement,
            "stress": self.problem.full_stress,
            "von_mises": self.problem.von_mises,
            "region": self._region,
        }

    @cached_property
    def _region(self) -> fem.Function:
        """The number of each cell's material, counted from 1 as in messages."""
        region = self.problem.material_index
        region.x.array[:] += 1
        return region


@contextmanager
def _quietly() -> Iterator[None]:
    """A value that is not finite gets its own error, so NumPy and UFL need not warn of it."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def _sample_times(case: Case, count: int = 20) -> list[float]:
    outputs = case.output_times
    spread = [case.time.end * index / count for index in range(count + 1)]
    return sorted({*outputs[:: 1 + len(outputs) // count], *spread})
