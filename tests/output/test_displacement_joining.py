"""A picture closes the false gaps between cells, and never hides a true jump."""

from mpi4py import MPI

import basix
import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import create_unit_cube, create_unit_square

import wg_dolfinx as wg
from wg_dolfinx.calculus.faulted import FaultedFunction
from wg_dolfinx.output import plots
from wg_dolfinx.output.joining import joined
from wg_dolfinx.output.sampling import owned_cells, positions, sample
from wg_dolfinx.output.scene import Scene

WORLD = MPI.COMM_WORLD
FAULT_HEIGHT = 0.5


def unit_mesh(dim):
    return create_unit_square(WORLD, 4, 4) if dim == 2 else create_unit_cube(WORLD, 4, 4, 4)


def on_fault(x):
    return np.isclose(x[1], FAULT_HEIGHT)


def corner_positions(mesh):
    """By owned cell, corner and axis."""
    corners = basix.geometry(mesh.basix_cell())
    return positions(mesh, owned_cells(mesh), corners)[..., : mesh.topology.dim]


def corner_values(function):
    """By owned cell, corner and axis."""
    mesh = function.function_space.mesh
    return sample(function, owned_cells(mesh), basix.geometry(mesh.basix_cell()))


def is_above_fault(mesh):
    return corner_positions(mesh)[:, :, 1].mean(axis=1) > FAULT_HEIGHT


def fault_facets(mesh):
    """The local facets in the plane of the fault, with the ghosts."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    corner_on_fault = np.isclose(corners[:, :, 1], FAULT_HEIGHT)

    # A cell has a facet on the fault if all its corners but one lie there. The facet has the
    # number of that one corner.
    touches = corner_on_fault.sum(axis=1) == dim
    return np.unique(facets[touches][~corner_on_fault[touches]])


def values_by_vertex(mesh, values, block_of_cell):
    """Collect from all ranks what the cells of each block give at each vertex.

    The keys are (position, block). `values` are by owned cell, corner and axis.
    """
    collected = {}
    for on_rank in WORLD.allgather((corner_positions(mesh).round(6), values, block_of_cell)):
        for corners, at_corners, block in zip(*on_rank, strict=True):
            for position, value in zip(corners, at_corners, strict=True):
                collected.setdefault((tuple(position), bool(block)), []).append(value)
    return collected


def largest_gap(by_vertex):
    return max(np.ptp(values, axis=0).max() for values in by_vertex.values())


@pytest.mark.parallel
@pytest.mark.parametrize("slip", [0, 1])
@pytest.mark.parametrize("dim", [2, 3])
def test_cells_are_joined_except_across_a_fault(dim, slip):
    mesh = unit_mesh(dim)
    cells = owned_cells(mesh)
    facets = fault_facets(mesh) if slip else np.zeros(0, dtype=np.int32)
    has_slipped = is_above_fault(mesh) & bool(slip)

    # The displacement is x, plus the slip, plus a small random jump of each cell.
    offset = np.zeros((len(cells), 1, dim))
    offset[has_slipped, :, 0] = slip
    noise = np.random.default_rng(WORLD.rank).uniform(-0.02, 0.02, offset.shape)
    space = fem.functionspace(mesh, ("DG", 2, (dim,)))
    u = FaultedFunction(space, facets, "u")
    u.interpolate(lambda x: x[:dim])
    u.x.array.reshape(-1, dim)[space.dofmap.list[cells]] += offset + noise

    error = corner_values(joined(u)) - corner_positions(mesh) - offset
    assert largest_gap(values_by_vertex(mesh, error, has_slipped)) <= 1e-12
    assert np.abs(error).max(initial=0) <= 0.02


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_tiny_slip_of_a_problem_stays_while_its_gaps_close(dim):
    # The slip is smaller than the false gaps, so no rule on sizes could tell it from them.
    slip = 1e-5
    mesh = unit_mesh(dim)
    along_x, upwards = np.eye(dim)[:2]

    def joined_and_raw(amount):
        conditions = [
            wg.Displacement(lambda x: np.isclose(x[1], 0), 0),
            wg.Traction(lambda x: np.isclose(x[1], 1), list(0.1 * along_x)),
            wg.Fault(on_fault, list(amount * along_x), side=list(upwards)),
        ]
        rock = wg.Elastic(wg.Isotropic(E=1, nu=0.25))
        with wg.ViscoelasticProblem(mesh, rock, conditions) as problem:
            return corner_values(joined(problem.displacement)), corner_values(problem.displacement)

    drawn, raw = joined_and_raw(slip)
    is_above = is_above_fault(mesh)
    assert largest_gap(values_by_vertex(mesh, raw, is_above)) > 10 * slip
    assert largest_gap(values_by_vertex(mesh, drawn, is_above)) <= 1e-12

    # The fault cuts the body in two, so its slip moves the upper block rigidly.
    drawn_without_slip, _ = joined_and_raw(0)
    motion = drawn - drawn_without_slip
    assert np.allclose(motion[is_above], slip * along_x, rtol=0, atol=1e-3 * slip)
    assert np.allclose(motion[~is_above], 0, rtol=0, atol=1e-3 * slip)


def test_any_other_function_keeps_all_its_jumps():
    mesh = create_unit_square(MPI.COMM_SELF, 4, 4)
    u = fem.Function(fem.functionspace(mesh, ("DG", 1, (2,))))
    u.x.array[:] = np.random.default_rng(0).uniform(-1e-6, 1e-6, len(u.x.array))
    assert joined(u) is u


@pytest.mark.parametrize("as_polytopes", [False, True])
def test_a_picture_is_deformed_by_the_joined_displacement(tmp_path, monkeypatch, as_polytopes):
    displacements = []

    def recording_scene(mesh, displacement):
        displacements.append(displacement)
        return Scene(mesh, displacement)

    monkeypatch.setattr(plots, "Scene", recording_scene)

    # Two triangles are moved apart, by 0 and by 1. With no fault, they meet half way.
    mesh = create_unit_square(MPI.COMM_SELF, 1, 1)
    space = fem.functionspace(mesh, ("DG", 1, (2,)))
    u = FaultedFunction(space, np.zeros(0, dtype=np.int32), "u")
    u.x.array.reshape(-1, 2)[space.dofmap.list[0]] = 1
    drawn_mesh = wg.agglomerate(mesh, np.zeros(2, dtype=int)) if as_polytopes else mesh
    wg.plot_fields(drawn_mesh, {"u": u}, tmp_path / "u.png", displacement=u)

    (displacement,) = displacements
    x = corner_positions(displacement.function_space.mesh)
    on_diagonal = np.isclose(x[..., 0], x[..., 1])
    assert on_diagonal.sum() == 4
    assert corner_values(displacement)[on_diagonal] == pytest.approx(0.5)
