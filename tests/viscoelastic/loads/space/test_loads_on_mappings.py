"""Loads take all their geometry from the mapping, and do not assume that simplices are flat."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from loads_in_space import DIMS_AND_ROLES, loaded, space_in

from wg_dolfinx.assembly.mapping import ALL, AffineMapping, Mapping, MeshMapping
from wg_dolfinx.expressions.lookup import indicator

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]


class Disguised(Mapping):
    """Flat simplices that do not tell that they are flat, and so get no shortcuts."""

    corners = AffineMapping.corners
    bounding_boxes = AffineMapping.bounding_boxes
    positions = AffineMapping.positions
    pull_back = AffineMapping.pull_back
    jacobians = AffineMapping.jacobians
    normals = AffineMapping.normals
    _stretches = AffineMapping._stretches
    _origins_and_edges = AffineMapping._origins_and_edges


class Flared(Disguised):
    """Curved triangles: (x, y) is moved to (x, y (1 + x)). Only positions and sizes follow."""

    def positions(self, points, simplices=ALL):
        x, y = np.moveaxis(super().positions(points, simplices), 2, 0)
        return np.stack([x, y * (1 + x)], axis=2)

    def _stretches(self, points, simplices):
        x = self.positions(points, simplices)[..., 0]
        return super()._stretches(points, simplices) * (1 + x)


@pytest.mark.parametrize(("dim", "role"), DIMS_AND_ROLES)
def test_the_shortcuts_for_flat_simplices_change_nothing(dim, role):
    space = space_in(dim)
    T = fem.Function(fem.functionspace(space.mesh, ("P", 2)))
    T.interpolate(lambda x: 1 + x[0] * x[1])

    def value(x, t):
        direction = x if role == "body" else ufl.FacetNormal(space.mesh)
        return T * abs(x[0] - 0.37) * direction

    disguised = MeshMapping(Disguised(space.mesh), Disguised(space._skeleton.submesh))
    (fast,) = loaded(space, role, value).loading.terms
    (general,) = loaded(space, role, value, mapping=disguised).loading.terms
    assert general.shape == pytest.approx(fast.shape, abs=1e-13)


def test_a_load_on_curved_cells():
    space = space_in(2)
    flared = MeshMapping(Flared(space.mesh), space._skeleton.mapping.facets)

    def total(value):
        return loaded(space, "body", value, mapping=flared).total(time=0)

    # The body is 0 < x < 1 and 0 < y < 1 + x.
    assert total(lambda x, t: x) == pytest.approx([5 / 6, 7 / 6], rel=1e-12)
    left = 0.4 + 0.4**2 / 2
    assert total(lambda x, t: ufl.conditional(x[0] < 0.4, 1, 0)) == pytest.approx([left], rel=1e-12)
    low = indicator(lambda x: x[1] < 0.7, space.mesh)
    assert total(lambda x, t: low) == pytest.approx([0.7], rel=1e-5)
