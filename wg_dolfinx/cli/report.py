"""What `check` and `run` say about a case, so that a mistake shows before a result is trusted.

Each public function returns lines of text for its caller to print. A `Simulation` is a case with
its mesh and its problem. `Suffixes` has the units to put after numbers, with a leading space.
The *trace unknowns* are those on the facets, which make up the global linear system.

A case's attributes are the tables of its file, and a table that is left out is `None`. A case with
`time` marches in time, and one with `frequency` has oscillating loads. With neither, it is static.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from wg_dolfinx.cli.data_files import data_files
from wg_dolfinx.cli.overview import materials_and_loads
from wg_dolfinx.cli.suffixes import Suffixes, vector_text

if TYPE_CHECKING:
    from wg_dolfinx.cases.results.summary import Summary
    from wg_dolfinx.cases.schema import Case
    from wg_dolfinx.cases.setup.simulation import Simulation
    from wg_dolfinx.meshes import Group, NamedMesh

_PLANE_MODELS = {"strain": "plane strain", "stress": "plane stress", "axisymmetric": "axisymmetry"}


def mesh_groups(named_mesh: NamedMesh) -> list[str]:
    """List what a case may name: the mesh's regions, boundaries and groups of points."""
    lines = []
    lines += _group_lines("Regions", named_mesh.regions, members="cells")
    lines += _group_lines("Boundaries", named_mesh.boundaries, members="facets")

    if named_mesh.points:
        lines.append(f"Groups of points: {', '.join(named_mesh.points)}")
    # The other groups are neither regions nor boundaries. Of them, a case can name only points.
    unused = [name for name in named_mesh.other_groups if name not in named_mesh.points]
    if unused:
        lines.append(f"Other groups, which are not used: {', '.join(unused)}")
    return lines


def _group_lines(title: str, groups: Mapping[str, Group], members: str) -> list[str]:
    """A title, and a line for each group. `members` is the word for what the groups consist of."""
    if not groups:
        return [f"{title}: none named; use conditions on x, y, z"]

    lines = [f"{title}:"]
    for name, group in groups.items():
        tag = "" if group.tag is None else f" (tag {group.tag})"
        inside = ", inside the body" if group.interior else ""
        lines.append(f"  {name}{tag}: {group.size:,} {members}{inside}")
    return lines


def checked_case(simulation: Simulation, expected_bytes: float) -> list[str]:
    """Describe a case in full, with the memory that its run needs. Every rank must call this."""
    case = simulation.case
    suffixes = Suffixes(simulation)
    lines = before_run(simulation) + data_files(case)
    lines.append(f"Extent: {simulation.extent}{suffixes.length}")
    lines.append(f"Expected memory: {expected_bytes / 1e9:.2f} GB")

    if case.time:
        times = case.output_times
        first = suffixes.moment(times[0]).removesuffix(suffixes.time)
        lines.append(f"Output times: {len(times)}, from {first} to {suffixes.moment(times[-1])}")
    elif not case.frequency:
        lines.append("Output times: 0 alone. With no [time], the result is the elastic response")
    return lines


def before_run(simulation: Simulation) -> list[str]:
    """Describe a case's size, units, materials and loads. Every rank must call this."""
    case = simulation.case
    lines = [_size(simulation)]
    if _may_expect_plane_stress(simulation):
        lines.append(
            "Note: with no model.plane this is plane strain, also for CPS elements. "
            'For a thin part, write plane = "stress" in [model]'
        )
    lines += _units(case)
    lines += materials_and_loads(simulation)

    if case.frequency:
        frequencies = case.frequency.frequencies
        span = f"from {frequencies[0]:g} to {frequencies[-1]:g}{Suffixes(simulation).frequency}"
        lines.append(f"Frequencies: {len(frequencies):,}, {span}")
        lines.append(
            "Note: there is no inertia, so the response holds only well below the first resonance"
        )
    return lines


def _size(simulation: Simulation) -> str:
    model = simulation.case.model
    geometry = "3D" if simulation.dim == 3 else _PLANE_MODELS[model.plane or "strain"]
    return (
        f"Size: {simulation.named_mesh.num_cells:,} cells in {geometry}, "
        f"degree {model.degree}, {simulation.problem.num_trace_unknowns:,} trace unknowns"
    )


def _may_expect_plane_stress(simulation: Simulation) -> bool:
    """Whether a plane mesh comes from an Abaqus file, and the case does not choose the model.

    In Abaqus, the element type CPS means plane stress, so the user may expect that. But Gmsh and
    meshio write CPS for any plane element, so the type is ignored and the default is plane strain.
    """
    case = simulation.case
    is_abaqus_file = (case.mesh.file or "").lower().endswith(".inp")
    return is_abaqus_file and simulation.dim == 2 and not case.model.plane


def _units(case: Case) -> list[str]:
    """A line with the case's units, or none if it names no units."""
    if not case.units:
        return []
    units = case.units.model_dump()
    if not case.temperature:
        del units["temperature"]
    return ["Units: " + ", ".join(f"{quantity} in {unit}" for quantity, unit in units.items())]


def after_run(simulation: Simulation, summary: Summary) -> list[str]:
    """Describe a finished run's cost and main results, from the content of its summary.json."""
    suffixes = Suffixes(simulation)
    solver = summary["solver"]
    seconds = f"{summary['timings']['total_s']:.1f} s"

    if simulation.case.frequency:
        lossiest = max(summary["response"], key=lambda entry: entry["loss"])
        return [
            f"Solved for the response by frequency in {solver['solves']:,} solves and {seconds}",
            f"Solver: {solver['name']}",
            f"Most energy lost in a cycle: {lossiest['loss']:.6g}{suffixes.force}{suffixes.length}"
            f", at the frequency {lossiest['frequency']:g}{suffixes.frequency}",
        ]

    if simulation.case.time:
        end = suffixes.moment(summary["time"])
        lines = [f"Reached time {end} in {solver['steps']:,} steps and {seconds}"]
    else:
        lines = [f"Solved for the elastic response in {seconds}"]
    lines.append(f"Solver: {solver['name']}")
    for name, force in summary["reactions"].items():
        lines.append(f"Reaction on {name}: {vector_text(force)}{suffixes.force}")
    return lines
