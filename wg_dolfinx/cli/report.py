"""What `check` and `run` say of a case, so that a mistake shows before a result is trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wg_dolfinx.cases.simulation import Simulation
    from wg_dolfinx.meshes import NamedMesh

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
    return [
        *start(simulation),
        f"Extent: {simulation.extent}{unit.length}",
        f"Expected memory: {memory / 1e9:.2f} GB",
        f"Output times: {len(times)}, from 0 to {times[-1]:g}{unit.time}"
        if case.time
        else "Output times: 0 alone. With no [time], the result is the elastic response",
    ]


def start(simulation: Simulation) -> list[str]:
    """Describe what is about to be solved. Collective.

    Args:
        simulation: The case on its mesh.

    Returns:
        Lines with its size and units.
    """
    case = simulation.case
    lines = [
        f"Size: {simulation.named_mesh.num_cells:,} cells in {simulation.dim}D, "
        f"degree {case.model.degree}, {simulation.problem.num_trace_unknowns:,} trace unknowns"
    ]
    if case.units:
        shown = case.units.model_dump(exclude=None if case.temperature else {"temperature"})
        lines.append(f"Units: {', '.join(f'{name} in {unit}' for name, unit in shown.items())}")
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


def _numbers(vector: Sequence[float]) -> str:
    round_off = 1e-10 * max(map(abs, vector))
    return ", ".join("0" if abs(value) <= round_off else f"{value:.6g}" for value in vector)
