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


def interpolated(mesh, element, formula):
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(formula)
    return function


def source_and_polytopes(cell):
    """A DOLFINx mesh of this kind of cell, and polytopes that are made from it."""
    if cell == "hexahedron":
        source = create_unit_cube(WORLD, 2, 2, 2, CellType.hexahedron)
    else:
        source = create_unit_square(WORLD, 2, 2, CellType[cell])
    if cell == "triangle":
        pair_of_cell = source.topology.original_cell_index // 2
        return source, wg.agglomerate(source, pair_of_cell)
    return source, wg.polytopes_from_mesh(source)


def tensor(x):
    """The four entries of a symmetric 2 × 2 tensor."""
    return np.array([x[0], x[1], x[1], 2 + x[0]])


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "hexahedron"])
def test_values_and_jumps_are_kept(cell):
    source, polytopes = source_and_polytopes(cell)

    def smooth(x):
        """A function that elements of degree 1 on the source hold exactly."""
        if cell == "triangle":
            return x[0]
        return x[0] + np.prod(x[: source.topology.dim], axis=0)

    symmetric = basix.ufl.element("P", cell, 1, shape=(2, 2), symmetry=True)
    fields = {
        "smooth": interpolated(source, ("P", 1), smooth),
        "step": interpolated(source, ("DG", 0), lambda x: np.where(x[0] > 0.5, 1.0, 0.0)),
        "tensor": interpolated(source, ("P", 1, (2, 2)), tensor),
        "symmetric": interpolated(source, symmetric, tensor),
    }
    cells = owned_cells(polytopes.simplices)
    corners = basix.geometry(polytopes.simplices.basix_cell())
    x = positions(polytopes.simplices, cells, corners).T  # (axis, corner, cell)
    is_beyond_step = x[0].mean(axis=0) > 0.5

    # The second round uses the points that the first has located, but must see the new values.
    source_fields = SourceFields(polytopes)
    for factor in (1, 2):
        moved = {name: source_fields.moved_one(field) for name, field in fields.items()}
        values = {name: sample(field, cells, corners).T for name, field in moved.items()}
        assert values["smooth"] == pytest.approx(factor * smooth(x), abs=1e-12)
        assert np.allclose(values["step"], is_beyond_step, atol=1e-12)
        for name in ("tensor", "symmetric"):
            assert values[name].reshape(4, *x[0].shape) == pytest.approx(tensor(x), abs=1e-12)
        fields["smooth"].x.array[:] *= 2


def test_fields_of_the_source_are_written_and_drawn(tmp_path):
    source = create_unit_square(MPI.COMM_SELF, 2, 2, CellType.quadrilateral)
    polytopes = wg.polytopes_from_mesh(source)
    u = interpolated(source, ("Q", 1, (2,)), lambda x: x[:2])

    wg.TimeSeries(polytopes, tmp_path / "s.pvd").write(0, {"u": u})
    assert b'Name="u"' in (tmp_path / "s" / "000000_0.vtu").read_bytes()
    wg.plot_fields(polytopes, {"u": u}, tmp_path / "u.png", displacement=u)
    assert (tmp_path / "u.png").exists()

    source.geometry.x[:, 0] += 0.3
    with pytest.raises(wg.InputError, match="has moved"):
        wg.TimeSeries(polytopes, tmp_path / "s.pvd").write(0, {"u": u})
