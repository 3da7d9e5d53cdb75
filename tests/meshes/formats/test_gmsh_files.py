"""Gmsh files of both versions, as text and binary, give the cells and groups written to them.

The *strip* is the unit square, with two triangles left of x = 1/3 and a quadrilateral right of it.
`write_gmsh` writes the strip unless it is given other points or entities.
"""

from mpi4py import MPI

import dolfinx
import pytest
from gmsh_samples import QUADRATIC_TRIANGLE, STRIP_ENTITIES, TRIANGLE, Entity, write_gmsh
from group_measures import measures
from pytest import approx

from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of

SELF = MPI.COMM_SELF

AREAS_OF_REGIONS = {"west": 1 / 3, "croûte  1": 1, "4": 2 / 3}


@pytest.mark.parallel
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_gmsh_groups_may_overlap_share_names_or_have_none(folder, version, binary):
    named = read_mesh(write_gmsh(folder / "a.msh", version, binary))
    assert (named.num_cells, named.other_groups, named.warnings) == (3, ["pin"], [])
    assert {name: points.tolist() for name, points in named.points.items()} == {"pin": [[0, 0]]}
    assert measures(named, named.regions) == approx(AREAS_OF_REGIONS)
    assert measures(named, named.boundaries) == approx({"west": 1, "fault": 1, "5": 2})

    properties = [(group.tag, group.size, group.interior) for group in named.boundaries.values()]
    assert properties == [(1, 1, False), (2, 1, True), (5, 3, False)]

    serial = read_mesh(write_gmsh(folder / "b.msh", "4.1", binary=True), SELF)
    assert named.fingerprint == serial.fingerprint


@pytest.mark.parallel
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_second_order_cells_with_no_groups_are_straightened(folder, version):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.1, 0], [0.6, 0.6, 0], [0, 0.5, 0]]
    entities = [Entity(2, QUADRATIC_TRIANGLE, [range(6)], physical_tags=[])]
    named = read_mesh(write_gmsh(folder / "a.msh", version, False, points, entities, names={}))
    assert named.mesh.geometry.index_map().size_global == 3
    assert not named.regions and not named.boundaries
    assert "straight-sided" in named.warnings[0]


def read_triangles(folder, points_in_plane, triangles):
    points = [[x, y, 0] for x, y in points_in_plane]
    entities = [Entity(2, TRIANGLE, triangles, [1])]
    return read_mesh(write_gmsh(folder / "a.msh", "4.1", False, points, entities), SELF)


def exterior_facet_count(named):
    return len(dolfinx.mesh.exterior_facet_indices(simplices_of(named.mesh).topology))


def test_triangles_with_a_hanging_node_are_joined_but_a_slit_stays_open(folder):
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]

    # Only the triangles above the diagonal have a node at its middle.
    hanging = read_triangles(folder, [*square, [0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]])
    assert isinstance(hanging.mesh, PolytopalMesh)
    assert exterior_facet_count(hanging) == 4

    # The two triangles share only one end of the diagonal.
    slit = read_triangles(folder, [*square, [1, 1]], [[0, 1, 2], [0, 4, 3]])
    assert exterior_facet_count(slit) == 6
    assert "crack" in slit.warnings[0]

    # They share no node at all.
    loose = read_triangles(folder, [*square, [1, 1], [0, 0]], [[0, 1, 2], [5, 4, 3]])
    assert exterior_facet_count(loose) == 4
    assert "merged" in loose.warnings[0]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_gmsh_sections_may_repeat(tmp_path, version, binary):
    path = tmp_path / "a.msh"
    *others, quadrilateral = STRIP_ENTITIES
    # Empty entities keep the places of the others, so that the quadrilateral's keeps its tag.
    emptied = [entity._replace(elements=[], physical_tags=[]) for entity in others]
    first_file = write_gmsh(path, version, binary, entities=[*emptied, quadrilateral]).read_bytes()
    second_file = write_gmsh(path, version, binary, entities=others).read_bytes()

    first_repeated = b"$Entities" if version == "4.1" else b"$Elements"
    repeated_sections = second_file[second_file.index(first_repeated) :]
    comment = b"$Comments\n$Elements\nis a section\n$EndComments\n"
    path.write_bytes(first_file + comment + repeated_sections)

    named = read_mesh(path, SELF)
    assert measures(named, named.regions) == approx(AREAS_OF_REGIONS)


def test_gmsh_nodes_may_be_parametric_and_come_in_any_order(tmp_path):
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
        # Two nodes on a curve, with one more coordinate each, and then one on a surface, with two.
        "$Nodes\n1 2 5 9000000000\n1 1 1 2\n9000000000\n5\n3 0 0 0.7\n0 0 0 0.1\n$EndNodes\n"
        "$Nodes\n1 1 7 7\n2 1 1 1\n7\n0 2 0 0.5 0.5\n$EndNodes\n"
        "$Elements\n1 1 1 1\n2 1 2 1\n1 5 9000000000 7\n$EndElements\n"
    )
    points = read_mesh(tmp_path / "a.msh", SELF).mesh.geometry.x
    assert sorted(points.tolist()) == [[0, 0, 0], [0, 2, 0], [3, 0, 0]]
