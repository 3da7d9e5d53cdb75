"""Output takes the fields of the mesh that polytopes were made from."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import CellType, create_unit_cube, create_unit_square

import wg_dolfinx as wg
from wg_dolfinx.output.sampling import owned_cells, positions, sample
from wg_dolfinx.output.source_fields import SourceFields

WORLD = MPI.COMM_WORLD


def function(mesh, element, formula):
    result = fem.Function(fem.functionspace(mesh, element))
    result.interpolate(formula)
    return result


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "hexahedron"])
def test_values_and_jumps_are_kept(cell):
    dim = 3 if cell == "hexahedron" else 2
    mesh = (create_unit_cube if dim == 3 else create_unit_square)(WORLD, *[2] * dim, CellType[cell])
    if cell == "triangle":
        polytopes = wg.agglomerate(mesh, mesh.topology.original_cell_index // 2)
    else:
        polytopes = wg.polytopes_from_mesh(mesh)

    def smooth(x):
        return x[0] + (cell != "triangle") * np.prod(x[:dim], axis=0)

    def tensor(x):
        return np.array([x[0], x[1], x[1], 2 + x[0]])

    symmetric = basix.ufl.element("P", cell, 1, shape=(2, 2), symmetry=True)
    fields = {
        "smooth": function(mesh, ("P", 1), smooth),
        "step": function(mesh, ("DG", 0), lambda x: 1.0 * (x[0] > 0.5)),
        "tensor": function(mesh, ("P", 1, (2, 2)), tensor),
        "symmetric": function(mesh, symmetric, tensor),
    }
    mover, simplices = SourceFields(polytopes), polytopes.simplices
    cells, corners = owned_cells(simplices), basix.geometry(simplices.basix_cell())
    x = positions(simplices, cells, corners).T
    for scale in 1, 2:
        found = {name: sample(f, cells, corners).T for name, f in mover.moved(fields).items()}
        assert found["smooth"] == pytest.approx(scale * smooth(x), abs=1e-12)
        assert np.allclose(found["step"], x[0].mean(axis=0) > 0.5, atol=1e-12)
        for name in "tensor", "symmetric":
            assert found[name].reshape(4, *x[0].shape) == pytest.approx(tensor(x), abs=1e-12)
        fields["smooth"].x.array[:] *= 2


def test_they_are_written_and_drawn(tmp_path):
    quads = create_unit_square(MPI.COMM_SELF, 2, 2, CellType.quadrilateral)
    mesh, own = wg.polytopes_from_mesh(quads), function(quads, ("Q", 1, (2,)), lambda x: x[:2])
    wg.TimeSeries(mesh, tmp_path / "s.pvd").write(0, {"own": own})
    assert b'Name="own"' in (tmp_path / "s" / "000000_0.vtu").read_bytes()
    wg.plot_fields(mesh, {"own": own}, tmp_path / "own.png", displacement=own)
    assert (tmp_path / "own.png").exists()
    quads.geometry.x[:, 0] += 0.3
    with pytest.raises(wg.InputError, match="has moved"):
        wg.TimeSeries(mesh, tmp_path / "s.pvd").write(0, {"own": own})
