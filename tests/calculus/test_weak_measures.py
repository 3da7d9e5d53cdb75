"""The weak measures beside the user's own tags, and UFL that was written on another mesh.

A weak space V has the measures `V.dx` over cells, `V.dK` over the boundary of every cell, and
`V.ds(...)` over some facets. DOLFINx allows one set of tags in a form, yet all these must mix.
"""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD
# The sum of the perimeters of the eight triangles in `tagged`, and so the integral of 1 over dK.
PERIMETERS = 8 + 4 * 2**0.5


def integral(form, *spaces):
    """The value of a form over all ranks. `spaces` are the weak spaces whose facets it uses."""
    maps = [entity_map for V in spaces for entity_map in V.entity_maps]
    return WORLD.allreduce(fem.assemble_scalar(fem.form(form, entity_maps=maps)))


@pytest.fixture
def tagged():
    """A weak space on the unit square, and the facet tags 1 on x = 0 and 2 on x = 1."""
    mesh = dmesh.create_unit_square(WORLD, 2, 2)
    facets = np.sort(dmesh.locate_entities_boundary(mesh, 1, lambda x: (x[0] == 0) | (x[0] == 1)))
    mesh.topology.create_connectivity(1, 2)
    on_right = dmesh.compute_midpoints(mesh, 1, facets)[:, 0] > 0.5
    values = np.where(on_right, 2, 1).astype(np.int32)
    return wg.WeakSpace(mesh, 1), dmesh.meshtags(mesh, 1, facets, values)


def test_a_weak_measure_takes_a_quadrature_and_no_tag(tagged):
    V, tags = tagged
    sides = V.ds((tags, [1, 2]))
    assert integral(1 * sides(degree=2) + 1 * V.dK(), V) == pytest.approx(2 + PERIMETERS)

    for call_with_tag in (
        lambda: sides(1),
        lambda: sides(degree=2)((1, 2)),
        lambda: V.dK(subdomain_id=2),
        lambda: V.dK(V.mesh),
        lambda: V.dK(subdomain_data=tags),
        lambda: 1 * V.dK + 1 * ufl.ds(1, domain=V.mesh),
    ):
        with pytest.raises(wg.InputError, match=r"V.ds\(\(tags, id\)\)"):
            call_with_tag()


def test_own_tags_and_a_second_space_join_the_weak_measures(tagged):
    V, tags = tagged
    users_ds = ufl.ds(domain=V.mesh, subdomain_data=tags)
    x = ufl.SpatialCoordinate(V.mesh)
    left = (5 + x[0]) * users_ds(1)  # 5
    right = (5 + x[0]) * users_ds(2)  # 6
    whole_boundary = 1 * users_ds  # 4
    weak = 1 * V.dK
    left_of_second_space = 1 * wg.WeakSpace(V.mesh, 1).ds((tags, 1))  # 1

    with_users_tags = left - 2 * weak + right + whole_boundary
    assert integral(with_users_tags, V) == pytest.approx(15 - 2 * PERIMETERS)
    with_second_space = sum([right, -weak, left_of_second_space])
    assert integral(with_second_space, V) == pytest.approx(7 - PERIMETERS)

    assert weak == 1 * V.dK
    assert not weak.equals(2 * weak)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_ufl_on_the_mesh_that_polytopes_were_made_from(cell):
    if cell == "quadrilateral":
        original = dmesh.create_unit_square(WORLD, 2, 2, dmesh.to_type(cell))
    else:
        original = dmesh.create_unit_cube(WORLD, 2, 2, 2, dmesh.to_type(cell))
    dim = original.topology.dim
    V = wg.WeakSpace(wg.polytopes_from_mesh(original), 1)

    x = ufl.SpatialCoordinate(original)
    n = ufl.FacetNormal(original)
    c = fem.Constant(original, 0.0)

    # The form follows a later change of the constant. The flux of x through the boundary is dim.
    form = fem.form(c * x[1] * V.dx + ufl.dot(x, n) * V.ds())
    c.value = 4
    assert WORLD.allreduce(fem.assemble_scalar(form)) == pytest.approx(2 + dim)

    # The coordinates of both meshes are one variable, so this is 2 x.
    slope = ufl.grad(x[0] * ufl.SpatialCoordinate(V.mesh)[0])[0]
    assert integral(c * slope * V.dx + c * ufl.dx(domain=V.mesh)) == pytest.approx(8)
    assert wg.l2_norm(x[0], V.mesh) == pytest.approx(3**-0.5)
    assert wg.l2_norm(V.project_cell(x[0]), V.mesh) == pytest.approx(3**-0.5)

    # What depends on the original's cells has no meaning on the simplices.
    for value in fem.Function(fem.functionspace(original, ("P", 1))), ufl.CellDiameter(original):
        with pytest.raises(wg.InputError, match=r"another mesh.* mesh\.simplices"):
            V.project_cell(value)


def test_a_function_may_be_on_a_submesh_but_not_on_a_stranger(tagged):
    V, _ = tagged
    cells = dmesh.locate_entities(V.mesh, 2, lambda x: x[0] < 2)
    submesh, entity_map, *_ = dmesh.create_submesh(V.mesh, 2, cells)
    one = fem.Function(fem.functionspace(submesh, ("DG", 0)))
    one.x.array[:] = 1
    form = fem.form(one * V.dx, entity_maps=[entity_map])
    assert WORLD.allreduce(fem.assemble_scalar(form)) == pytest.approx(1)

    stranger = dmesh.create_unit_square(WORLD, 2, 2)
    with pytest.raises(wg.InputError, match="interpolate_nonmatching"):
        V.project_cell(fem.Function(fem.functionspace(stranger, ("DG", 0))))


def test_dx_takes_a_region(tagged):
    V, _ = tagged
    x = ufl.SpatialCoordinate(V.mesh)
    cells = dmesh.locate_entities(V.mesh, 2, lambda x: x[1] <= 0.5)
    tags = dmesh.meshtags(V.mesh, 2, cells, 1)
    left = V.dx(lambda x: x[0] < 0.5)
    low = V.dx((tags, 1))

    # Each of the first three integrals is 1/8, and the factors tell them apart.
    form = x[0] * left + 10 * x[1] * low(degree=1) + 100 * x[1] * V.dx(cells) + 1 * V.dx
    assert integral(form) == pytest.approx(111 / 8 + 1)
    assert integral(form + 8 * V.dx(1, subdomain_data=tags)) == pytest.approx(111 / 8 + 5)

    # A quadrature may be given before the region, or with it.
    metadata = V.dx(degree=3)(cells).metadata()
    assert metadata == V.dx(cells, degree=3).metadata()
    assert metadata != {}

    with pytest.raises(wg.InputError, match="no cells"):
        V.dx((tags, 2))
    with pytest.raises(wg.InputError, match="cells or facets already"):
        left(1)
