"""A submesh goes wherever a mesh does, and sees the functions of its parent."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dm
from weak_poisson import Poisson

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD


def corner(cell=dm.CellType.triangle):
    """The unit square, its lower left quarter, and their map. Some rank has none of the quarter."""
    parent = dm.create_unit_square(WORLD, 4, 4, cell)
    cells = dm.locate_entities(parent, 2, lambda x: (x[0] < 0.51) & (x[1] < 0.51))
    return parent, *dm.create_submesh(parent, 2, cells)[:2]


def along_x(mesh):
    function = fem.Function(fem.functionspace(mesh, ("P", 1)))
    function.interpolate(lambda x: x[0])
    return function


def test_a_submesh_converts_to_polytopes():
    squares = wg.polytopes_from_mesh(corner(dm.CellType.quadrilateral)[1])
    assert WORLD.allreduce(len(squares.original_index)) == 4

    mesh = corner()[1]
    whole = wg.agglomerate(mesh, np.zeros(mesh.topology.index_map(2).size_local, dtype=int))
    assert WORLD.allreduce(len(whole.original_index)) == 1


@pytest.mark.thorough
def test_a_submesh_shows_a_field_of_its_parent(tmp_path):
    folder = WORLD.bcast(tmp_path)
    parent, mesh, _ = corner()
    fields = {"x": along_x(parent)}
    wg.TimeSeries(mesh, folder / "a.pvd").write(0, fields)
    wg.plot_fields(mesh, fields, folder / "a.png")
    WORLD.barrier()

    pieces = [
        meshio.read(path) for path in folder.rglob("*.vtu") if b'Cells="0"' not in path.read_bytes()
    ]
    assert sum(len(piece.cells[0]) for piece in pieces) == 8
    for piece in pieces:
        assert np.allclose(piece.point_data["x"].ravel(), piece.points[:, 0])
    assert (folder / "a.png").exists()


def test_a_norm_on_a_submesh_takes_a_field_of_its_parent():
    parent, mesh, _ = corner()
    assert wg.l2_norm(along_x(parent), mesh) ** 2 == pytest.approx(1 / 48)
    with pytest.raises(wg.InputError, match="lacks some cells"):
        wg.l2_norm(along_x(mesh), parent)


def test_a_trace_has_no_values_in_the_cells():
    mesh = corner()[0]
    trace = fem.Function(wg.WeakSpace(mesh, 1).trace)
    with pytest.raises(wg.InputError, match="lives on the facets"):
        wg.l2_norm(trace, mesh)
    with pytest.raises(wg.InputError, match="lives on the facets"):
        wg.ViscoelasticProblem(mesh, wg.Elastic(wg.Isotropic(E=1 + trace, nu=0)), [])


@pytest.mark.thorough
def test_a_submesh_follows_the_temperature_of_its_parent():
    parent, mesh, _ = corner()
    heat = fem.Function(fem.functionspace(parent, ("P", 1)))
    heat.x.array[:] = 300
    solid = wg.Elastic(wg.Isotropic(E=1, nu=0), expansion=1e-3)
    conditions = [wg.Displacement(None, 0), wg.Temperature(heat)]
    with wg.ViscoelasticProblem(mesh, solid, conditions) as problem:
        heat.x.array[:] = 310
        problem.step(1)
        stress = problem.probes({"middle": [0.2, 0.3]})()["middle"].stress
    assert stress[0, 0] == pytest.approx(-0.01)  # -E α ΔT, in a body that is held all round.


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("family", ["P", "DG"])
def test_a_weak_field_on_a_submesh_couples_to_a_field_on_the_parent(family):
    # s = x on the parent, and -Δu + u = s on the submesh.
    parent, mesh, entity_map = corner()
    V = wg.WeakSpace(mesh, 2)
    poisson = Poisson(V, fem.functionspace(parent, (family, 1)))
    (s,), (r,) = poisson.trials, poisson.tests
    poisson.a += (poisson.u[0] - s) * poisson.w[0] * V.dx + s * r * ufl.dx(parent)
    L = ufl.SpatialCoordinate(parent)[0] * r * ufl.dx(parent)

    exact = along_x(parent)
    with poisson.problem(L, [V.dirichletbc(exact)], [entity_map]) as problem:
        _, u0, _, s_h = problem.solve()
    assert wg.l2_norm(u0 - exact, mesh) < 1e-12
    assert wg.l2_norm(s_h - exact, parent) < 1e-12

    poisson.a += s * r * V.dx
    with pytest.raises(wg.InputError, match="two meshes"):
        poisson.problem(L, [], [entity_map])
