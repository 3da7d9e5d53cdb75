"""A case's mesh, refused early if the run could not fit in memory."""

from __future__ import annotations

import math
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.environment import available_bytes
from wg_dolfinx.errors import InputError, named, on_first_rank
from wg_dolfinx.meshes import NamedMesh, box, read_mesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.text import find_file
from wg_dolfinx.viscoelastic.discretisation.memory import expected_bytes


def load_mesh(comm: MPI.Comm, case: Case, folder: Path) -> tuple[NamedMesh, float]:
    """The mesh, and the bytes that the run is expected to need on all ranks together."""
    corners, divisions = case.mesh.box, case.mesh.divisions
    if corners and divisions:
        dim = len(divisions)
        cells = math.factorial(dim) * math.prod(divisions)
        with named("mesh.divisions"):
            _require_memory(comm, case, dim, cells, cells * (dim + 1) // 2)
        with named("mesh.box"):
            named_mesh = box(comm, corners, divisions)
    else:
        with named("mesh.file"):
            path = on_first_rank(comm, lambda: find_file(folder, case.mesh.file or ""))
            named_mesh = read_mesh(comm, path)
    topology = simplices_of(named_mesh.mesh).topology
    topology.create_entities(topology.dim - 1)
    index_map = topology.index_map(topology.dim - 1)
    facets = index_map.size_global
    if isinstance(named_mesh.mesh, PolytopalMesh):
        facets = comm.allreduce(int((named_mesh.mesh.skeleton < index_map.size_local).sum()))
    with named("mesh"):
        return named_mesh, _require_memory(comm, case, topology.dim, named_mesh.num_cells, facets)


def _require_memory(comm: MPI.Comm, case: Case, dim: int, cells: int, facets: int) -> float:
    arms = max(len(material.prony or [None]) for material in case.material)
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
