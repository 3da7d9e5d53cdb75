"""What `check` and `run` say of a case, so that a mistake shows before a result is trusted."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wg_dolfinx.cases.schema import Case
    from wg_dolfinx.cases.setup.simulation import Simulation
    from wg_dolfinx.meshes import NamedMesh
    from wg_dolfinx.viscoelastic.results.overview import LoadOverview, MaterialOverview

_FAR_SHORTER = 0.01
_PLANES = {"strain": "plane strain", "stress": "plane stress", "axisymmetric": "axisymmetry"}
# The usual names of a stress times an area, or in a plane model times a length.
_NEWTONS = {" Pa m^2": " N", " MPa mm^2": " N", " Pa m": " N/m", " MPa mm": " N/mm"}


def groups(named_mesh: NamedMesh) -> list[str]:
    """List what a case may name.

    Args:
        named_mesh: The case's mesh.

    Returns:
        Lines with its regions, boundaries and points.
    """
    lines = []
    for title, found, unit in (
        ("Regions", named_mesh.regions, "cells"),
        ("Boundaries", named_mesh.boundaries, "facets"),
    ):
        lines.append(f"{title}:" if found else f"{title}: none named; use conditions on x, y, z")
        for name, group in found.items():
            tag = "" if group.tag is None else f" (tag {group.tag})"
            inside = ", inside the body" if group.interior else ""
            lines.append(f"  {name}{tag}: {group.size:,} {unit}{inside}")
    if named_mesh.points:
        lines.append(f"Groups of points: {', '.join(named_mesh.points)}")
    if unused := [name for name in named_mesh.other_groups if name not in named_mesh.points]:
        lines.append(f"Other groups, which are not used: {', '.join(unused)}")
    return lines


def check(simulation: Simulation, memory: float) -> list[str]:
    """Describe a case in full. Collective.

    Args:
        simulation: The case on its mesh.
        memory: The bytes that its run is expected to need.

    Returns:
        The lines of `check`.
    """
    case, unit = simulation.case, _Units(simulation)
    times = case.output_times
    outputs = [
        f"Output times: {len(times)}, from 0 to {times[-1]:g}{unit.time}"
        if case.time
        else "Output times: 0 alone. With no [time], the result is the elastic response"
    ]
    return [
        *start(simulation),
        f"Extent: {simulation.extent}{unit.length}",
        f"Expected memory: {memory / 1e9:.2f} GB",
        *([] if case.frequency else outputs),
    ]


def start(simulation: Simulation) -> list[str]:
    """Describe what is about to be solved. Collective.

    Args:
        simulation: The case on its mesh.

    Returns:
        Lines with its size, its units, its materials and its loads.
    """
    case = simulation.case
    geometry = "3D" if simulation.dim == 3 else _PLANES[case.model.plane or "strain"]
    lines = [
        f"Size: {simulation.named_mesh.num_cells:,} cells in {geometry}, "
        f"degree {case.model.degree}, {simulation.problem.num_trace_unknowns:,} trace unknowns"
    ]
    # Gmsh and meshio write CPS for any plane element, so the type cannot choose the model.
    is_deck = (case.mesh.file or "").lower().endswith(".inp")
    if is_deck and simulation.dim == 2 and not case.model.plane:
        lines.append(
            "Note: with no model.plane this is plane strain, also for CPS elements. "
            'For a thin part, write plane = "stress" in [model]'
        )
    if case.units:
        shown = case.units.model_dump(exclude=None if case.temperature else {"temperature"})
        lines.append(f"Units: {', '.join(f'{name} in {unit}' for name, unit in shown.items())}")
    times = _telling_times(case)
    overview, unit = simulation.problem.overview(times), _Units(simulation)
    per_thickness = ", per unit thickness" if unit.dim == 2 else ""
    lines.append(f"Materials{per_thickness}:")
    for material, entry in zip(overview.materials, case.material, strict=True):
        creep = ", power-law creep" if entry.power_law else ""
        lines.append(_material(material, unit) + creep)
    largest = ", each at about its largest" if case.time else ""
    lines.append(f"Loads{per_thickness}{largest}:" if overview.loads else "Loads: no forces")
    named_parts = "reverse, opening" if simulation.dim == 2 else "reverse, left_lateral, opening"
    parts = {f"fault[{i}]": named_parts for i, fault in enumerate(case.fault, 1) if not fault.side}
    lines += [
        _load(load, unit, parts.get(load.name), timed=bool(case.time)) for load in overview.loads
    ]
    fastest = min(
        (m.relaxation_times[0] for m in overview.materials if m.relaxation_times), default=0
    )
    is_linear = not any(entry.power_law for entry in case.material)
    if case.time and is_linear and case.end < _FAR_SHORTER * fastest:
        lines.append(
            f"Note: the run of {case.end:g}{unit.time} is far shorter than every relaxation time "
            f"(the least is {fastest:.3g}{unit.time}), so little will relax. "
            "Check the units of time.end and of the materials"
        )
    if case.frequency:
        values = case.frequency.frequencies
        lines += [
            f"Frequencies: {len(values):,}, from {values[0]:g} to {values[-1]:g}{unit.frequency}",
            "Note: there is no inertia, so the response holds only well below the first resonance",
        ]
    return lines


def end(simulation: Simulation, summary: dict[str, Any]) -> list[str]:
    """Describe a finished run.

    Args:
        simulation: What was solved.
        summary: The content of its `summary.json`.

    Returns:
        Lines with its cost, its solver and its reactions.
    """
    solver, unit = summary["solver"], _Units(simulation)
    seconds = f"{summary['timings']['total_s']:.1f} s"
    if simulation.case.frequency:
        most = max(summary["response"], key=lambda row: row["loss"])
        return [
            f"Solved for the response by frequency in {solver['solves']:,} solves and {seconds}",
            f"Solver: {solver['name']}",
            f"Most energy lost in a cycle: {most['loss']:.6g}{unit.force}{unit.length}, "
            f"at the frequency {most['frequency']:g}{unit.frequency}",
        ]
    return [
        f"Reached time {summary['time']:g}{unit.time} in {solver['steps']:,} steps and {seconds}"
        if simulation.case.time
        else f"Solved for the elastic response in {seconds}",
        f"Solver: {solver['name']}",
        *(
            f"Reaction on {name}: {_numbers(force)}{unit.force}"
            for name, force in summary["reactions"].items()
        ),
    ]


class _Units:
    """The text to put after a number of each kind. It is empty for a case with no `[units]`."""

    def __init__(self, simulation: Simulation) -> None:
        case, self.length, self.time, self.force = simulation.case, "", "", ""
        self.frequency = f" {case.units.labels['frequency']}" if case.units else ""
        # A plane model has lengths for areas, and areas for volumes.
        self.dim = 3 if case.model.plane == "axisymmetric" else simulation.dim
        if case.units:
            self.length, self.time = f" {case.units.length}", f" {case.units.time}"
            force = f" {case.units.stress}{self.power(self.dim - 1)}"
            self.force = _NEWTONS.get(force, force)

    def power(self, exponent: int) -> str:
        if not self.length or exponent == 1:
            return self.length
        name = self.length.strip()
        return f" {name if name.isalpha() else f'({name})'}^{exponent}"


def _telling_times(case: Case) -> list[float]:
    """Some output times, some that are evenly spread, and those around each amplitude's peak."""
    outputs = case.output_times
    times = {*outputs[:: 1 + len(outputs) // 10], *(case.end * n / 10 for n in range(11))}
    entries: list[Any] = [*case.boundary, *case.load, *case.fault]
    for entry in entries:
        if rows := [row for row in entry.amplitude or () if 0 <= row[0] <= case.end]:
            peak = max(range(len(rows)), key=lambda index: abs(rows[index][1]))
            time, after = rows[peak][0], rows[min(peak + 1, len(rows) - 1)][0]
            times |= {time * (1 - 1e-9), time + 1e-9 * (after - time)}  # It may be at a jump.
    return sorted(times)


def _material(material: MaterialOverview, unit: _Units) -> str:
    behaviour = "no relaxation time"
    if material.relaxation_times:
        low, high = (f"{time:.3g}" for time in material.relaxation_times)
        span = f"time {low}" if low == high else f"times from {low} to {high}"
        behaviour = f"relaxation {span}{unit.time}"
    return f"  {material.name}: volume {material.volume:.6g}{unit.power(unit.dim)}, {behaviour}"


def _load(load: LoadOverview, unit: _Units, parts: str | None, *, timed: bool) -> str:
    place, power = ("volume", unit.dim) if load.kind == "body" else ("area", unit.dim - 1)
    total = f"total force {_numbers(load.total)}{unit.force}"
    if load.kind == "slip":
        total = f"slip times area {_numbers(load.total)}{unit.power(unit.dim)}"
        total += f" ({parts})" if parts else ""
    when = f" at time {load.time:g}{unit.time}" if timed else ""
    if load.kind == "temperature":
        return f"  {load.name}: mean change {load.total[0] / load.size:.6g}{when}"
    return f"  {load.name}: {place} {load.size:.6g}{unit.power(power)}, {total}{when}"


def _numbers(vector: Collection[float]) -> str:
    round_off = 1e-10 * max(map(abs, vector))
    return ", ".join("0" if abs(value) <= round_off else f"{value:.6g}" for value in vector)
