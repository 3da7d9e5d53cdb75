"""Load a case's mesh, and refuse it early if the run would not fit in memory.

`Demand`, in viscoelastic/ram.py, makes the estimate. This module finds its inputs in the case's
tables, before any problem is made. It uses a material's value only if that is a float. For a value
that is given as a formula, it guesses.

Besides the size of the mesh, the memory depends on how many stresses each cell stores, and on which
solver and time integrator will be chosen. Those choices depend on how many steps there are, on how
long the run is beside its relaxation times, and on the *bulk ratio* K / μ, which is large for a
nearly incompressible material.

A case runs in `time`, or over a range of `frequency`, or else is static. A static case counts as a
run that ends at time 0, with a step of 0. A range of frequencies counts as an endless run with an
infinite step. An optional key that the tables leave out is `None`.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.environment import available_bytes
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.solvers.trace.methods import method_with
from wg_dolfinx.viscoelastic.ram import Demand

# A relaxation time that is not a plain number is taken to be this short, which is the worst case.
_UNKNOWN_RELAXATION_TIME = 1e-30
# A step counts as at most this many relaxation times, also if it is infinite.
_MOST_RELAXATIONS_IN_A_STEP = 1 / _UNKNOWN_RELAXATION_TIME
# The guess at K / μ where the moduli are not plain numbers. It belongs to ν of about 0.29.
_USUAL_BULK_RATIO = 2.0
# With a tolerance, the longest step is guessed to be this share of the run.
_LONGEST_ADAPTIVE_STEP = 0.25


class MeshSize(NamedTuple):
    """The size of a mesh, over all ranks.

    Attributes:
        dim: 2 or 3.
        cells: How many cells there are. A polytope counts as one.
        facets: How many facets lie between two cells or on the boundary.
        simplices: How many simplices the cells are made of.
    """

    dim: int
    cells: int
    facets: int
    simplices: int


class LoadedMesh(NamedTuple):
    """A case's mesh, and the memory that the run is expected to need on all ranks together."""

    named_mesh: NamedMesh
    expected_bytes: float


def load_mesh(comm: MPI.Comm, case: Case, folder: Path) -> LoadedMesh:
    """Make or read a case's mesh. Every rank must call this.

    Args:
        comm: The ranks to distribute the mesh over.
        case: The case.
        folder: The folder of the case file.

    Raises:
        InputError: If the mesh cannot be read, or the run would not fit in memory.
    """
    if case.mesh.intervals:  # A box has them, and a mesh from a file has none.
        # The size of a box is known beforehand, and merely making it might use up the memory.
        with named("mesh.divisions"):
            _require_memory(comm, case, _size_of_box(case.mesh.intervals))

    named_mesh = case.mesh.load(comm, folder)
    size = _size_of_mesh(comm, named_mesh)
    with named("mesh"):
        return LoadedMesh(named_mesh, _require_memory(comm, case, size))


def _size_of_box(intervals: list[int]) -> MeshSize:
    """The size of a box of simplices with this many intervals along each axis."""
    dim = len(intervals)
    cells = math.factorial(dim) * math.prod(intervals)  # dim! simplices per square or cube
    facets = cells * (dim + 1) // 2  # Nearly every facet has two cells.
    return MeshSize(dim, cells, facets, simplices=cells)


def _size_of_mesh(comm: MPI.Comm, named_mesh: NamedMesh) -> MeshSize:
    mesh = named_mesh.mesh
    topology = simplices_of(mesh).topology
    dim = topology.dim
    topology.create_entities(dim - 1)
    facet_map = topology.index_map(dim - 1)

    if isinstance(mesh, PolytopalMesh):
        # The skeleton lists the simplices' facets, but not those inside a polytope. A rank numbers
        # the facets that it owns first.
        is_owned = mesh.skeleton < facet_map.size_local
        facets = comm.allreduce(int(is_owned.sum()))
    else:
        facets = facet_map.size_global
    return MeshSize(dim, named_mesh.num_cells, facets, topology.index_map(dim).size_global)


def _require_memory(comm: MPI.Comm, case: Case, size: MeshSize) -> float:
    """Return the bytes that the run needs, or raise if the machines have fewer."""
    needed = demand(case, size, comm.size).bytes
    available = available_bytes(comm)
    if needed > available:
        raise InputError(
            f"{size.cells:,} cells of degree {case.model.degree} need about "
            f"{needed / 1e9:,.1f} GB of memory, but the limit here is {available / 1e9:,.1f} GB. "
            "Use fewer cells, a lower degree or more machines"
        )
    return needed


def demand(case: Case, size: MeshSize, ranks: int) -> Demand:
    """All that the memory of a case's run depends on, for a mesh of this size."""
    materials = case.material
    longest_step = _longest_step(case)
    return Demand(
        dim=size.dim,
        degree=case.model.degree,
        cells=size.cells,
        facets=size.facets,
        simplices=size.simplices,
        ranks=ranks,
        arms=max(_num_arms(material) for material in materials),
        steps=_num_fixed_steps(case),
        span=_span(case),
        frequencies=bool(case.frequency),
        nonlinear=any(_needs_newton(material) for material in materials),
        bulk_ratio=max(_bulk_ratio_over(longest_step, material) for material in materials),
        method=_solver_method(case),
        # Only the "matched" stabiliser keeps its penalty in proportion to a cell's stiffness.
        ill_scaled_penalty=case.model.stabiliser != "matched",
    )


def _is_static(case: Case) -> bool:
    return not case.time and not case.frequency


def _num_fixed_steps(case: Case) -> float | None:
    """The number of steps, or None if the run has a tolerance in place of a step."""
    if _is_static(case):
        return 0
    step = case.stepping.get("dt")
    return (case.end - case.start) / step if step else None


def _longest_step(case: Case) -> float:
    """About the longest time step. A low frequency acts like a step of any length."""
    if case.frequency:
        return math.inf
    if _is_static(case):
        return 0
    return case.stepping.get("dt") or _LONGEST_ADAPTIVE_STEP * (case.end - case.start)


def _span(case: Case) -> float:
    """The run's length over the shortest time that matters in it.

    span = length / min(shortest relaxation time, gap between outputs), where the gap is taken as
    length / (number of output times).
    """
    if case.frequency:
        return math.inf
    shortest = min(_shortest_relaxation_time(material) for material in case.material)
    return max((case.end - case.start) / shortest, len(case.output_times))


def _solver_method(case: Case) -> str:
    """The method that the case's PETSc options imply, or else the one that it names."""
    try:
        return method_with(case.solver.method, case.solver.petsc_options)
    except InputError:  # The solver reports this later, under the right key.
        return case.solver.method


def _num_arms(material: Material) -> int:
    """How many arms, each a spring and a dashpot with a stress to store, make up the material.

    There is one for each Prony term, one for each Kelvin unit, and one that every material has.
    """
    return 1 + len(material.prony or []) + len(material.kelvin or [])


def _needs_newton(material: Material) -> bool:
    return bool(material.power_law or material.wlf or material.arrhenius)


def _bulk_ratio_over(step: float, material: Material) -> float:
    """About K / μ over a step. If only the shear relaxes, μ falls by the factor 1 + step / τ."""
    ratio = _elastic_bulk_ratio(material)
    only_shear_relaxes = material.relaxes == "shear" or material.power_law
    if not step or not only_shear_relaxes:
        return ratio
    relaxations = step / _shortest_relaxation_time(material)
    return ratio * (1 + min(relaxations, _MOST_RELAXATIONS_IN_A_STEP))


def _elastic_bulk_ratio(material: Material) -> float:
    """About K / μ at the first instant."""
    nu = material.nu
    if isinstance(nu, float):
        return math.inf if nu == 0.5 else (2 + 2 * nu) / (3 - 6 * nu)

    bulk = material.bulk or material.lam  # λ is near enough to K.
    if isinstance(material.mu, float) and isinstance(bulk, float):
        return bulk / material.mu
    return _USUAL_BULK_RATIO


def _shortest_relaxation_time(material: Material) -> float:
    """About the shortest relaxation time. It is infinite for an elastic material."""
    times = [term.time for term in material.prony or []]
    times += [unit.viscosity / unit.mu for unit in material.kelvin or []]

    shear_modulus = material.mu or material.E  # E is near enough to μ.
    if isinstance(material.viscosity, float) and isinstance(shear_modulus, float):
        times.append(material.viscosity / shear_modulus)
    elif isinstance(material.relaxation_time, float):
        times.append(material.relaxation_time)
    elif material.relaxation_time or material.viscosity or material.power_law:
        times.append(_UNKNOWN_RELAXATION_TIME)
    return min(times, default=math.inf)
