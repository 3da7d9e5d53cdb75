"""The cells and facets that a case chooses, by a group's name or by a condition on x, y, z.

A *surface* is a place of facets inside the body, as a fault needs.
"""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.cases.formulas.conditions import holds
from wg_dolfinx.cases.formulas.expressions import parse_condition
from wg_dolfinx.cases.formulas.places import Places
from wg_dolfinx.errors import AccuracyWarning, InputError
from wg_dolfinx.meshes import box

COMM = MPI.COMM_WORLD


def count(named_mesh, dim, entities):
    """How many of these cells or facets there are on all ranks, without the ghosts."""
    is_owned = entities < named_mesh.mesh.topology.index_map(dim).size_local
    return COMM.allreduce(int(is_owned.sum()))


@pytest.mark.parallel
@pytest.mark.parametrize("size", [1e-9, 1, 3e8])
def test_conditions_choose_whole_facets_at_any_scale(size):
    named_mesh = box(COMM, [[0, 0], [size, 0.3 * size]], [10, 3])
    places = Places(named_mesh)

    # The top and the bottom have 10 facets each, and the two ends have 3 each.
    facet_counts = {
        "x == 0": 3,
        f"y = 0.1 * 3 * {size}": 10,
        f"x < {1e-9 * size}": 3,
        "y > 0": 16,
        "y >= 0": 26,
        "x == 0 or y == 0": 13,
        f"y <= 0 and {0.15 * size} < x < {0.7 * size}": 5,
        "not x == 0": 23,
    }
    for condition, expected in facet_counts.items():
        assert count(named_mesh, 1, places.facets([condition])) == expected, condition
    assert count(named_mesh, 1, places.facets(["XMin", "x == 0", "ymax"])) == 13

    lowest_row = places.zone([f"y < {0.1 * size}"], "region", needs_whole=True)
    assert count(named_mesh, 2, lowest_row.chosen) == 20


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("xmim", "no boundary 'xmim'. Did you mean 'xmin'"),
        (99, "no boundary 99. Valid"),
        ("x == 0.5", "holds at no whole boundary facet. The mesh spans 0 <= x <= 1"),
        ("z == 0", "uses z"),
    ],
)
def test_a_place_that_is_not_there(place, message):
    with pytest.raises(InputError, match=message):
        Places(box(COMM, [[0, 0], [1, 1]], [2, 1])).facets([place])


@given(radius=st.floats(1e-6, 1e7), angle=st.floats(0, 6))
def test_the_tolerance_is_a_distance(radius, angle):
    condition = parse_condition(f"x^2 + y^2 == {radius}^2").tree
    radii = radius * np.array([1, 1 + 5e-8, 1 - 5e-8, 1 + 3e-7, 1 - 3e-7])
    direction = np.array([np.cos(angle), np.sin(angle), 0])
    points = radii[:, None, None] * direction  # (entity, point, axis), with one point each

    on_circle = holds(condition, points, tolerance=1e-7 * radius)
    assert on_circle.tolist() == [True, True, True, False, False]


@pytest.mark.parallel
def test_a_surface_lies_inside_the_body():
    named_mesh = box(COMM, [[0, 0], [4, 2]], [4, 2])
    places = Places(named_mesh)
    assert count(named_mesh, 1, places.inner_facets(["y == 1 and x <= 3", "x == 1"])) == 5
    for place, cause in {"y == 2": "no whole facet inside", "ymax": "on the boundary"}.items():
        with pytest.raises(InputError, match=cause):
            places.inner_facets([place])


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_surface_that_the_mesh_follows_in_part_is_warned_of(dim):
    places = Places(box(COMM, [[0] * dim, [0.4] * dim], [4] * dim))
    with warnings.catch_warnings(action="error"):
        for followed in ("x == y", "y == min(x, 0.2)", "y == min(x, 0.25) and x <= 0.2"):
            places.inner_facets([followed])

    for strays in ("y == min(x, 0.25)", "x == 0.1 or y^2 == 0.05", "y == max(0.1, 3 * x - 0.8)"):
        with pytest.warns(AccuracyWarning) as caught:
            places.inner_facets([strays])
        assert "follows only a part" in str(caught[0].message)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_surface_that_ends_within_facets_is_warned_of(dim):
    places = Places(box(COMM, [[0] * dim, [1] * dim], [4] * dim))
    with warnings.catch_warnings(action="error"):
        for whole in ("x == 0.5 and y > 0.5", "x == y and y <= 0.75", "abs(x - 0.5) < 1e-3"):
            places.inner_facets([whole])
    with pytest.warns(AccuracyWarning, match=r"only partly.* from about 0\.6[23]\d* to 0\.5\."):
        places.inner_facets(["x == 0.5 and y > 0.375"])
