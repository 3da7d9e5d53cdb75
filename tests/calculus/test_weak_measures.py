"""The weak measures beside the user's own tags, and UFL that was written on another mesh."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD


def integral(form, *spaces):
    maps = [entity_map for V in spaces for entity_map in V.entity_maps]
    return WORLD.allreduce(fem.assemble_scalar(fem.form(form, entity_maps=maps)))


@pytest.fixture
def tagged():
    """Two by two squares, with the tag 1 on x = 0 and 2 on x = 1. Their dK sums to 8 + 4√2."""
    mesh = dmesh.create_unit_square(WORLD, 2, 2)
    facets = np.sort(dmesh.locate_entities_boundary(mesh, 1, lambda x: x[0] * (1 - x[0]) == 0))
    mesh.topology.create_connectivity(1, 2)
    values = 1 + dmesh.compute_midpoints(mesh, 1, facets)[:, 0].round().astype(np.int32)
    return wg.WeakSpace(mesh, 1), dmesh.meshtags(mesh, 1, facets, values)


def test_a_weak_measure_takes_a_quadrature_and_no_tag(tagged):
    V, tags = tagged
    sides = V.ds((tags, [1, 2]))
    assert integral(1 * sides(degree=2) + 1 * V.dK(), V) == pytest.approx(2 + 8 + 4 * 2**0.5)
    for call in (
        lambda: sides(1),
        lambda: sides(degree=2)((1, 2)),
        lambda: V.dK(subdomain_id=2),
        lambda: V.dK(V.mesh),
        lambda: V.dK(subdomain_data=tags),
        lambda: 1 * V.dK + 1 * ufl.ds(1, domain=V.mesh),
    ):
        with pytest.raises(wg.InputError, match=r"V.ds\(\(tags, id\)\)"):
            call()


def test_own_tags_and_a_second_space_join_the_weak_measures(tagged):
    V, tags = tagged
    own, other = ufl.ds(domain=V.mesh, subdomain_data=tags), wg.WeakSpace(V.mesh, 1)
    x, inner = ufl.SpatialCoordinate(V.mesh), 8 + 4 * 2**0.5
    left, right, weak = (5 + x[0]) * own(1), (5 + x[0]) * own(2), 1 * V.dK
    assert integral(left - 2 * weak + right + 1 * own, V) == pytest.approx(15 - 2 * inner)
    assert integral(sum([right, -weak, 1 * other.ds((tags, 1))]), V) == pytest.approx(7 - inner)
    assert weak == 1 * V.dK and not weak.equals(2 * weak)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_ufl_on_the_mesh_that_polytopes_were_made_from(cell):
    create = dmesh.create_unit_square if cell == "quadrilateral" else dmesh.create_unit_cube
    dim = 2 if cell == "quadrilateral" else 3
    original = create(WORLD, *[2] * dim, dmesh.to_type(cell))
    V = wg.WeakSpace(wg.polytopes_from_mesh(original), 1)
    x, n, c = (
        ufl.SpatialCoordinate(original),
        ufl.FacetNormal(original),
        fem.Constant(original, 0.0),
    )
    form = fem.form(c * x[1] * V.dx + ufl.dot(x, n) * V.ds())
    c.value = 4
    assert WORLD.allreduce(fem.assemble_scalar(form)) == pytest.approx(2 + dim)
    both = ufl.grad(x[0] * ufl.SpatialCoordinate(V.mesh)[0])[0]
    assert integral(c * both * V.dx + c * ufl.dx(domain=V.mesh)) == pytest.approx(8)
    assert wg.l2_norm(x[0], V.mesh) == pytest.approx(3**-0.5)
    assert wg.l2_norm(V.project_cell(x[0]), V.mesh) == pytest.approx(3**-0.5)
    for value in fem.Function(fem.functionspace(original, ("P", 1))), ufl.CellDiameter(original):
        with pytest.raises(wg.InputError, match=r"another mesh.* mesh\.simplices"):
            V.project_cell(value)


def test_a_function_may_be_on_a_submesh_but_not_on_a_stranger(tagged):
    V, _ = tagged
    cells = dmesh.locate_entities(V.mesh, 2, lambda x: x[0] < 2)
    part, entity_map, *_ = dmesh.create_submesh(V.mesh, 2, cells)
    one = fem.Function(fem.functionspace(part, ("DG", 0)))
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
    left, low = V.dx(lambda x: x[0] < 0.5), V.dx((tags, 1))
    form = x[0] * left + 10 * x[1] * low(degree=1) + 100 * x[1] * V.dx(cells) + 1 * V.dx
    assert integral(form) == pytest.approx(111 / 8 + 1)
    assert integral(form + 8 * V.dx(1, subdomain_data=tags)) == pytest.approx(111 / 8 + 5)
    assert V.dx(degree=3)(cells).metadata() == V.dx(cells, degree=3).metadata() != {}
    with pytest.raises(wg.InputError, match="no cells"):
        V.dx((tags, 2))
    with pytest.raises(wg.InputError, match="cells or facets already"):
        left(1)
