"""A file's groups reach every rank, and go straight into spaces, materials and conditions."""

from mpi4py import MPI

import dolfinx
import mesh_samples as samples
import meshio
import numpy as np
import pytest
from mesh_samples import STRIP, write_gmsh
from pytest import approx

import wg_dolfinx as wg
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import simplices_of

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def write_fault(path, simplicial):
    """The strip, with the edge between its two squares as group 2. It is side 2 of cell 1."""
    cells = [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]
    cells = cells if simplicial else [[0, 1, 4, 3], [1, 2, 5, 4]]
    size = len(cells[0])
    if path.suffix == ".msh":
        entities = [(1, 1, [[1, 4]], [2]), (2, size - 1, cells, [1])]
        write_gmsh(path, "4.1", False, entities=entities, names={})
    elif path.suffix == ".exo":
        blocks = [("", "TRI3" if simplicial else "QUAD4", cells)]
        samples.write_exodus(path, STRIP[:, :2], blocks, [("2", [1], [2])])
    else:
        blocks = [("line", [[1, 4]]), ("triangle" if simplicial else "quad", cells)]
        if path.suffix == ".inp":
            meshio.Mesh(STRIP, blocks[1:]).write(path)
            path.write_text(path.read_text() + "*SURFACE, NAME=2\n1, S2\n")
        else:
            meshio.Mesh(STRIP, blocks, cell_data={"tags": [[2], [1] * len(cells)]}).write(path)


@pytest.mark.parallel
@pytest.mark.parametrize("simplicial", [True, False])
@pytest.mark.parametrize("name", ["a.msh", "a.exo", "a.inp", "a.vtu", "a.xdmf"])
def test_a_fault_is_in_its_group_on_every_rank_that_holds_it(folder, name, simplicial):
    if WORLD.rank == 0:
        write_fault(folder / name, simplicial)
    named = wg.read_mesh(folder / name)
    fault, mesh = named.boundaries["2"], simplices_of(named.mesh)
    index_map = mesh.topology.index_map(1)
    every = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    x = dolfinx.mesh.compute_midpoints(mesh, 1, every)
    assert np.array_equal(fault, every[np.isclose(x[:, 0], 1 / 3)])
    assert WORLD.allreduce(len(fault.entities)) >= 1
    assert (fault.interior, fault.size, named.axisymmetric) == (True, 1, False)


@pytest.fixture
def strip(folder):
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
        longest = WORLD.allreduce(problem.displacement.x.array.max(initial=0), MPI.MAX)
    assert longest == approx(1 / 3 + 2 / 3 / 4)


def test_groups_go_into_a_weak_space(strip):
    space, south = wg.WeakSpace(strip.mesh, 1), strip.boundaries["south"]
    assert WORLD.allreduce(
        dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * space.ds(south)))
    ) == approx(1)
    fixed = [space.dirichletbc(0.0, on).dof_indices()[0] for on in (south, lambda x: x[1] < 0.1)]
    assert np.array_equal(*fixed) and len(fixed[0]) > 0


def test_a_region_is_not_taken_for_a_boundary(strip):
    with pytest.raises(InputError, match="facets"):
        wg.WeakSpace(strip.mesh, 1).ds(strip.regions["soft"])


def test_fingerprints_are_those_that_stored_checkpoints_hold(folder):
    (folder / "b.inp").write_text(
        samples.ABAQUS_STRIP + "*Elset, elset=TOP_SET, internal\n7\n", "utf-8"
    )
    files = [
        write_gmsh(folder / "a.msh", "2.2", True),
        samples.write_meshio(folder / "a.vtu"),
        samples.write_meshio(folder / "a.xdmf"),
        samples.write_exodus_strip(folder / "a.exo"),
        samples.write_abaqus(folder / "a.inp"),
        folder / "b.inp",
    ]
    found = [wg.read_mesh(file, SELF).fingerprint[:10] for file in files]
    assert found == [
        "c2bdfb6363",
        "d5d5af6adb",
        "d5d5af6adb",
        "1ae4597069",
        "97edbb8a0b",
        "97edbb8a0b",
    ]
