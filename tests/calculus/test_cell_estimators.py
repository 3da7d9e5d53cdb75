"""The sizes of the cells, and their shares of an integral."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD


def bricks():
    return wg.box_mesh(WORLD, [[0, 0], [9, 8]], [3, 2]), 12, 5, 14


def triangles():
    return create_unit_square(WORLD, 2, 2), 1 / 8, 0.5**0.5, 1 + 0.5**0.5


def blocks():
    return wg.box_mesh(WORLD, [[0, 0, 0], [2, 2, 2]], [2, 1, 1]), 4, 3, 16


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("make", [bricks, triangles, blocks])
def test_each_cell_has_its_own_volume_diameter_and_surface(make):
    mesh, volume, diameter, surface = make()
    V = wg.WeakSpace(mesh, 1)
    shares = V.cell_integrals(V.cell_volume * V.dx + V.cell_diameter * V.dK)
    assert np.allclose(shares, volume**2 + diameter * surface)
    assert WORLD.allreduce(len(shares)) * volume == pytest.approx(wg.l2_norm(1, mesh) ** 2)


@pytest.mark.thorough
def test_a_jump_is_shared_between_the_two_cells_in_their_order():
    widths = np.array([1, 2, 4])
    points = [[x, y] for x in (0, 1, 3, 7) for y in (0, 1)]
    mesh = wg.polytopal_mesh(WORLD, points, [[0, 2, 3, 1], [2, 4, 5, 3], [4, 6, 7, 5]])
    V = wg.WeakSpace(mesh, 1)
    shares = V.cell_integrals(ufl.jump(V.cell_volume) ** 2 * ufl.dS + V.cell_volume * V.dx)
    expected = np.array([1, 1 + 4, 4]) / 2 + widths**2
    assert np.allclose(shares, expected[mesh.original_index])


def test_only_a_functional_of_this_mesh_has_shares():
    V = wg.WeakSpace(triangles()[0], 1)
    with pytest.raises(wg.InputError, match="no trial or test function"):
        V.cell_integrals(ufl.TestFunction(V.cell) * V.dx)
    with pytest.raises(wg.InputError, match="another mesh"):
        V.cell_integrals(1 * ufl.dx(triangles()[0]))
