"""A case, checked against its mesh and ready to solve."""

from __future__ import annotations

from typing import Any

from wg_dolfinx.cases.meshes import NamedMesh
from wg_dolfinx.cases.probes import probe_row
from wg_dolfinx.cases.reading import blame
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.translation import Translation


class Simulation:
    """Raises `InputError` for any mistake that shows without a solve. Collective."""

    def __init__(self, case: Case, named: NamedMesh) -> None:
        self.comm, self.case, self.named = named.mesh.comm, case, named
        translation = Translation(case, self.named)
        self.dim, self.extent = translation.dim, translation.places.extent
        self.problem = translation.problem()
        try:
            with blame("output.probes"):
                self._probes = self.problem.probes(translation.probe_points())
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
            "region": self.problem.material_index,
        }


def _sample_times(case: Case, count: int = 20) -> list[float]:
    outputs = case.output_times
    spread = [case.time.end * index / count for index in range(count + 1)]
    return sorted({*outputs[:: 1 + len(outputs) // count], *spread})
