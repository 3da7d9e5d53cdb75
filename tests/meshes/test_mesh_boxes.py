"""Boxes have the cells that were asked for, and a named boundary on each side."""

from mpi4py import MPI

import numpy as np
import pytest
from group_measures import corners, measures
from pytest import approx

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import box, graded_box

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF


@pytest.mark.parallel
@pytest.mark.parametrize("divisions", [[1, 1], [3, 2], [2, 1, 3]])
def test_a_box_names_its_sides(divisions):
    dim = len(divisions)
    lower = np.array([0.1, -2e5, 3])[:dim]
    upper = np.array([0.7, 1e5, 4])[:dim]
    named = box(WORLD, [lower, upper], divisions)
    assert named.fingerprint == box(SELF, [lower, upper], divisions).fingerprint
    assert named.num_cells == np.prod(divisions) * (2 if dim == 2 else 6)

    side_measures = measures(named, named.boundaries)
    extent = upper - lower
    for axis in range(dim):
        axis_name = "xyz"[axis]
        for side, coordinate in [
            (f"{axis_name}min", lower[axis]),
            (f"{axis_name}max", upper[axis]),
        ]:
            assert (corners(named, named.boundaries[side])[..., axis] == coordinate).all()
            assert side_measures[side] == approx(extent.prod() / extent[axis], rel=1e-4)


@pytest.mark.parallel
def test_a_graded_box_has_each_layers_own_spacing():
    named = graded_box(WORLD, [[0, 1, 10], [-3, -1, 0]], [[2, 3], 1])
    assert measures(named, named.boundaries) == approx(dict(xmin=3, xmax=3, ymin=10, ymax=10))

    x_along_top = corners(named, named.boundaries["ymax"])[..., 0]
    y_along_right = corners(named, named.boundaries["xmax"])[..., 1]
    assert np.unique(x_along_top).tolist() == [0, 0.5, 1, 4, 7, 10]
    assert np.unique(y_along_right).tolist() == [-3, -1, 0]


@pytest.mark.parametrize(
    "grid, divisions, message",
    [
        ([[0, 1]], [[1]], "2 or 3 axes"),
        ([[0, 1], [0, -1]], [[1], [1]], "y: .* rising"),
        ([[0, 1, 2], [0, 1]], [[1], [1]], "x: .* for each layer"),
        ([[0, 1, 2], [0, 1]], [[1, 0], [1]], "x: .* at least 1"),
    ],
)
def test_bad_layers_are_refused(grid, divisions, message):
    with pytest.raises(InputError, match=message):
        graded_box(SELF, grid, divisions)
