"""A file's groups reach every rank, and go straight into spaces, materials and conditions.

The *strip* is the unit square, with two triangles left of x = 1/3 and a quadrilateral right of it.
"""

from mpi4py import MPI

import dolfinx
import mesh_samples as samples
import meshio
import numpy as np
import pytest
from gmsh_samples import LINE, QUADRILATERAL, TRIANGLE, Entity, write_gmsh
from mesh_samples import STRIP, write_exodus
from pytest import approx

import wg_dolfinx as wg
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import simplices_of

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF


def write_fault(path, simplicial):
    """Write four triangles or two quadrilaterals, with the edge at x = 1/3 as the group "2"."""
    if simplicial:
        cells = [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]
    else:
        cells = [[0, 1, 4, 3], [1, 2, 5, 4]]
    fault = [[1, 4]]  # Counted from 1, it is side 2 of cell 1.
    meshio_cells = ("triangle" if simplicial else "quad", cells)

    if path.suffix == ".msh":
        cell_type = TRIANGLE if simplicial else QUADRILATERAL
        entities = [Entity(1, LINE, fault, [2]), Entity(2, cell_type, cells, [1])]
        write_gmsh(path, "4.1", binary=False, entities=entities, names={})
    elif path.suffix == ".exo":
        blocks = [("", "TRI3" if simplicial else "QUAD4", cells)]
        write_exodus(path, STRIP[:, :2], blocks, side_sets=[("2", [1], [2])])
    elif path.suffix == ".inp":
        meshio.Mesh(STRIP, [meshio_cells]).write(path)
        path.write_text(path.read_text() + "*SURFACE, NAME=2\n1, S2\n")
    else:
        tags = [[2], [1] * len(cells)]
        meshio.Mesh(STRIP, [("line", fault), meshio_cells], cell_data={"tags": tags}).write(path)


@pytest.mark.parallel
@pytest.mark.parametrize("simplicial", [True, False])
@pytest.mark.parametrize("name", ["a.msh", "a.exo", "a.inp", "a.vtu", "a.xdmf"])
def test_a_fault_is_in_its_group_on_every_rank_that_holds_it(folder, name, simplicial):
    if WORLD.rank == 0:
        write_fault(folder / name, simplicial)
    named = wg.read_mesh(folder / name)
    fault = named.boundaries["2"]

    mesh = simplices_of(named.mesh)
    index_map = mesh.topology.index_map(1)
    facets = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(mesh, 1, facets)
    assert np.array_equal(fault, facets[np.isclose(midpoints[:, 0], 1 / 3)])
    assert WORLD.allreduce(len(fault.entities)) >= 1
    assert (fault.interior, fault.size, named.axisymmetric) == (True, 1, False)


@pytest.fixture
def strip(folder):
    """The strip from an Exodus file.

    Its regions are "soft" (tag 10) on the left, and "20" on the right. Its boundaries include
    "south", "nodeset:20" at x = 0, "fault" at x = 1/3, and "20" at x = 1.
    """
    return wg.read_mesh(samples.write_exodus_strip(folder / "a.exo"))


def test_groups_are_found_by_name_or_tag_and_unknown_ones_get_the_nearest(strip):
    assert strip.regions["soft"] is strip.regions["SOFT"] is strip.regions[10]
    assert strip.points["fault"].tolist() == [[1 / 3, 0], [1 / 3, 1]]
    with pytest.raises(InputError, match=r"no boundary 'suoth'\. Did you mean 'south'"):
        strip.boundaries["suoth"]


@pytest.mark.parallel
def test_groups_go_into_materials_and_conditions(strip):
    materials = [
        wg.Elastic(wg.Isotropic(E=modulus, nu=0.0), region=strip.regions[name])
        for name, modulus in [("soft", 1.0), ("20", 4.0)]
    ]
    conditions = [
        wg.Displacement(strip.boundaries["nodeset:20"], [0, 0]),
        wg.Traction(strip.boundaries["20"], [1, 0]),
    ]
    with wg.ViscoelasticProblem(strip.mesh, materials, conditions, degree=1) as problem:
        problem.advance(1.0, dt=1.0)
        elongation = WORLD.allreduce(problem.displacement.x.array.max(initial=0), MPI.MAX)
    # Under a unit stress, each part stretches by its length over its modulus.
    assert elongation == approx(1 / 3 + 2 / 3 / 4)


def test_groups_go_into_a_weak_space(strip):
    space = wg.WeakSpace(strip.mesh, 1)
    south = strip.boundaries["south"]
    local_length = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * space.ds(south)))
    assert WORLD.allreduce(local_length) == approx(1)

    dofs_by_group, _ = space.dirichletbc(0.0, south).dof_indices()
    dofs_by_position, _ = space.dirichletbc(0.0, lambda x: x[1] < 0.1).dof_indices()
    assert np.array_equal(dofs_by_group, dofs_by_position)
    assert len(dofs_by_group) > 0


def test_a_region_is_not_taken_for_a_boundary(strip):
    with pytest.raises(InputError, match="facets"):
        wg.WeakSpace(strip.mesh, 1).ds(strip.regions["soft"])
