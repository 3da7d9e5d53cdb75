"""A case's materials and loads in a line each, so that a wrong unit or place shows early.

    Materials:
      material[1]: volume 2 m^3, relaxation time 10 s
    Loads, each at about its largest:
      boundary[2].pressure: area 1 m^2, total force 0, 0, -500 N at time 5 s

`Suffixes` has the units to put after the numbers, each with its leading space. A load's *amplitude*
is its factor in time, as rows of (time, factor). A `Case` has an attribute for each table of the
case file, and `case.time` is None if the case does not run in time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from wg_dolfinx.cli.suffixes import Suffixes, vector_text

if TYPE_CHECKING:
    from wg_dolfinx.cases.schema import Case
    from wg_dolfinx.cases.setup.simulation import Simulation
    from wg_dolfinx.viscoelastic.results.overview import LoadOverview, MaterialOverview

# Each load's largest total is sought at the ends of this many equal intervals of the run.
_SEARCH_INTERVALS = 10
# A load may jump at its peak, so it is looked at on both sides of that time. The offset is this
# share of the way back to the start, or on to the amplitude's next row.
_BESIDE_A_JUMP = 1e-9
# A run that is shorter than this share of every relaxation time probably has a wrong unit.
_FAR_SHORTER = 0.01
# A relaxation time beyond this stands for an infinite one, as below the pole of WLF.
_FROZEN = 1e50


def materials_and_loads(simulation: Simulation) -> list[str]:
    """The lines about the materials and the loads. Every rank must call this."""
    case = simulation.case
    suffixes = Suffixes(simulation)
    # For each load, this finds the one of these times at which its total is largest.
    overview = simulation.problem.overview(_times_of_large_loads(case))
    per_thickness = ", per unit thickness" if suffixes.per_thickness else ""

    lines = [f"Materials{per_thickness}:"]
    for material, table in zip(overview.materials, case.material, strict=True):
        creep = ", power-law creep" if table.power_law else ""
        lines.append(f"  {material.name}: {_describe_material(material, suffixes)}{creep}")

    at_largest = ", each at about its largest" if case.time else ""
    lines.append(f"Loads{per_thickness}{at_largest}:" if overview.loads else "Loads: no forces")
    for load in overview.loads:
        when = f" at time {suffixes.moment(load.time)}" if case.time else ""
        lines.append(f"  {load.name}: {_describe_load(load, simulation, suffixes)}{when}")

    return lines + _note_if_little_relaxes(case, overview.materials, suffixes)


def _times_of_large_loads(case: Case) -> list[float]:
    """Times from the whole run, and those beside the peak of each load's amplitude."""
    from wg_dolfinx.cases.setup.simulation import sample_times  # It loads DOLFINx.

    times = set(sample_times(case, _SEARCH_INTERVALS))
    for tables in (case.boundary, case.load, case.fault):
        for table in tables:
            times.update(_times_beside_peak(table.amplitude or [], case.start, case.end))
    return sorted(times)


def _times_beside_peak(amplitude: list[list[float]], start: float, end: float) -> list[float]:
    """A time just before and one just after the largest factor in rows of (time, factor)."""
    times = [time for time, _ in amplitude if start <= time <= end]
    sizes = [abs(factor) for time, factor in amplitude if start <= time <= end]
    if not times:
        return []

    peak = sizes.index(max(sizes))
    peak_time = times[peak]
    next_time = times[min(peak + 1, len(times) - 1)]  # The last row is its own next.
    just_before = peak_time - _BESIDE_A_JUMP * (peak_time - start)
    just_after = peak_time + _BESIDE_A_JUMP * (next_time - peak_time)
    return [just_before, just_after]


def _describe_material(material: MaterialOverview, suffixes: Suffixes) -> str:
    volume = f"volume {material.volume:.6g}{suffixes.volume}"
    if not material.relaxation_times:
        return f"{volume}, no relaxation time"

    least, largest = material.relaxation_times
    if least > _FROZEN:
        return f"{volume}, frozen: it does not relax"
    if largest > _FROZEN:
        return f"{volume}, relaxation times from {least:.3g}{suffixes.time}, and frozen in part"

    shortest = f"{least:.3g}"
    longest = f"{largest:.3g}"
    if shortest == longest:
        return f"{volume}, relaxation time {shortest}{suffixes.time}"
    return f"{volume}, relaxation times from {shortest} to {longest}{suffixes.time}"


def _describe_load(load: LoadOverview, simulation: Simulation, suffixes: Suffixes) -> str:
    """The `size` of the place where a load acts, and its `total`, the integral over that place."""
    if load.kind == "temperature":
        return f"mean change {load.total[0] / load.size:.6g}"

    if load.kind == "body":  # a body force
        place = f"volume {load.size:.6g}{suffixes.volume}"
    else:
        place = f"area {load.size:.6g}{suffixes.area}"

    total = vector_text(load.total)
    if load.kind == "slip":
        components = _slip_components(load.name, simulation)
        return f"{place}, slip times area {total}{suffixes.volume}{components}"
    return f"{place}, total force {total}{suffixes.force}"


def _slip_components(fault_name: str, simulation: Simulation) -> str:
    """The names of a slip's components, in brackets.

    A fault's slip is given either by these names, or as a vector with the key `side`. A vector's
    components are along x, y and z, so they need no names.
    """
    for number, fault in enumerate(simulation.case.fault, start=1):
        names = fault.component_names(simulation.dim)
        if fault_name == f"fault[{number}]" and names:
            return f" ({', '.join(names)})"
    return ""


def _note_if_little_relaxes(
    case: Case, materials: list[MaterialOverview], suffixes: Suffixes
) -> list[str]:
    """A line of doubt if the run is far shorter than every relaxation time, and else none."""
    # A power law has no relaxation time, and may creep in a run of any length.
    if not case.time or any(table.power_law for table in case.material):
        return []

    # If no material has a relaxation time, `fastest` is 0 and there is no note.
    ranges = [material.relaxation_times for material in materials if material.relaxation_times]
    fastest = min((shortest for shortest, _ in ranges), default=0)
    duration = case.end - case.start
    if duration >= _FAR_SHORTER * fastest or fastest > _FROZEN:
        return []
    return [
        f"Note: the run of {duration:g}{suffixes.time} is far shorter than every relaxation time "
        f"(the least is {fastest:.3g}{suffixes.time}), so little will relax. "
        "Check the units of time.end and of the materials"
    ]
