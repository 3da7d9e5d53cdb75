"""A case's mesh, refused early if the run could not fit in memory."""

from __future__ import annotations

import math
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.environment import available_bytes
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.viscoelastic.discretisation.memory import expected_bytes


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
            _require_memory(comm, case, dim, cells, cells * (dim + 1) // 2)
    named_mesh = case.mesh.load(comm, folder)
    topology = simplices_of(named_mesh.mesh).topology
    topology.create_entities(topology.dim - 1)
    index_map = topology.index_map(topology.dim - 1)
    facets = index_map.size_global
    if isinstance(named_mesh.mesh, PolytopalMesh):
        facets = comm.allreduce(int((named_mesh.mesh.skeleton < index_map.size_local).sum()))
    with named("mesh"):
        return named_mesh, _require_memory(comm, case, topology.dim, named_mesh.num_cells, facets)


def _require_memory(comm: MPI.Comm, case: Case, dim: int, cells: int, facets: int) -> float:
    arms = max(len(m.prony or [None]) + len(m.kelvin or []) for m in case.material)
    needed = expected_bytes(dim, case.model.degree, cells, facets, arms)
    needed += (comm.size - 1) * expected_bytes(dim, case.model.degree, 0, 0)  # the libraries
    available = available_bytes(comm)
    if needed > available:
        raise InputError(
            f"{cells:,} cells of degree {case.model.degree} need about {needed / 1e9:,.1f} GB of "
            f"memory, but the limit here is {available / 1e9:,.1f} GB. "
            "Use fewer cells, a lower degree or more machines"
        )
    return needed
