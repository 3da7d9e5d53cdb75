"""A case's mesh, refused early if the run could not fit in memory."""

from __future__ import annotations

import math
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.environment import available_bytes
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.solvers.trace.methods import method_with
from wg_dolfinx.viscoelastic.ram import Demand

# A relaxation time that an expression hides is taken as this short.
_UNKNOWN = 1e-30


def load_mesh(comm: MPI.Comm, case: Case, folder: Path) -> tuple[NamedMesh, float]:
    """Make or read a case's mesh. Collective.

    Args:
        comm: The ranks to distribute it over.
        case: The case.
        folder: That of the case file.

    Returns:
        The mesh, and the bytes that the run is expected to need on all ranks together.

    Raises:
        InputError: The mesh cannot be read, or the run would not fit in memory.
    """
    if intervals := case.mesh.intervals:
        dim = len(intervals)
        cells = math.factorial(dim) * math.prod(intervals)
        with named("mesh.divisions"):
            _require_memory(comm, case, dim, cells, cells * (dim + 1) // 2, cells)
    named_mesh = case.mesh.load(comm, folder)
    topology = simplices_of(named_mesh.mesh).topology
    topology.create_entities(topology.dim - 1)
    index_map = topology.index_map(topology.dim - 1)
    facets = index_map.size_global
    if isinstance(named_mesh.mesh, PolytopalMesh):
        facets = comm.allreduce(int((named_mesh.mesh.skeleton < index_map.size_local).sum()))
    sizes = named_mesh.num_cells, facets, topology.index_map(topology.dim).size_global
    with named("mesh"):
        return named_mesh, _require_memory(comm, case, topology.dim, *sizes)


def demand(case: Case, dim: int, cells: int, facets: int, simplices: int, ranks: int) -> Demand:
    """What the memory of a case's run depends on, for a mesh of this size."""
    step, materials = case.stepping.get("dt"), case.material
    static = not case.time and not case.frequency
    longest = math.inf if case.frequency else 0 if static else step or case.end / 4
    shortest = min(map(_relaxation_time, materials))
    try:
        method = method_with(case.solver.method, case.solver.petsc_options)
    except InputError:  # The solver says so later, under the right key.
        method = case.solver.method
    return Demand(
        dim,
        case.model.degree,
        cells,
        facets,
        simplices,
        ranks,
        arms=max(1 + len(m.prony or []) + len(m.kelvin or []) for m in materials),
        steps=0 if static else step and case.end / step,
        span=math.inf if case.frequency else max(case.end / shortest, len(case.output_times)),
        frequencies=bool(case.frequency),
        nonlinear=any(m.power_law or m.wlf or m.arrhenius for m in materials),
        bulk_ratio=max(_bulk_ratio(material, longest) for material in materials),
        method=method,
        dashpots=case.model.stabiliser != "matched",
    )


def _bulk_ratio(material: Material, step: float) -> float:
    """About K / μ over a step."""
    nu, mu, bulk, ratio = material.nu, material.mu, material.bulk or material.lam, 2.0
    if isinstance(nu, float):
        ratio = math.inf if nu == 0.5 else (2 + 2 * nu) / (3 - 6 * nu)
    elif isinstance(mu, float) and isinstance(bulk, float):
        ratio = bulk / mu
    if not step or not (material.relaxes == "shear" or material.power_law):
        return ratio
    return ratio * (1 + min(step / _relaxation_time(material), 1 / _UNKNOWN))


def _relaxation_time(material: Material) -> float:
    """About the shortest."""
    times = [term.time for term in material.prony or []]
    times += [unit.viscosity / unit.mu for unit in material.kelvin or []]
    viscosity, shear, time = material.viscosity, material.mu or material.E, material.relaxation_time
    if isinstance(viscosity, float) and isinstance(shear, float):
        times.append(viscosity / shear)
    elif time or viscosity or material.power_law:
        times.append(time if isinstance(time, float) else _UNKNOWN)
    return min(times, default=math.inf)


def _require_memory(
    comm: MPI.Comm, case: Case, dim: int, cells: int, facets: int, simplices: int
) -> float:
    needed = demand(case, dim, cells, facets, simplices, comm.size).bytes
    available = available_bytes(comm)
    if needed > available:
        raise InputError(
            f"{cells:,} cells of degree {case.model.degree} need about {needed / 1e9:,.1f} GB of "
            f"memory, but the limit here is {available / 1e9:,.1f} GB. "
            "Use fewer cells, a lower degree or more machines"
        )
    return needed
