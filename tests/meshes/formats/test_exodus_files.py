"""Exodus files give their element blocks, side sets and node sets as groups.

The *strip* is the unit square, with two triangles left of x = 1/3 and a quadrilateral right of it.
The *house* is a cube of volume 8 under a pyramid of volume 4.
"""

from mpi4py import MPI

import mesh_samples as samples
import numpy as np
import pytest
from group_measures import centre, measures
from mesh_samples import HOUSE, ROOF_FACES, add_variable, write_exodus
from pytest import approx

from wg_dolfinx.meshes import read_mesh

SELF = MPI.COMM_SELF


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus_blocks_side_sets_and_node_sets(folder, form):
    named = read_mesh(samples.write_exodus_strip(folder / "a.exo", form=form), SELF)
    assert measures(named, named.regions) == approx({"soft": 1 / 3, "20": 2 / 3})

    # Two side sets, and then three node sets. These lose a name or a tag that a side set has.
    assert list(named.boundaries) == ["south", "20", "north", "nodeset:20", "fault"]
    boundaries = named.boundaries.values()
    assert [group.tag for group in boundaries] == [10, 20, None, None, 40]
    centres = [centre(named, group)[:2] for group in boundaries]
    assert np.allclose(centres, [[5 / 12, 0], [1, 0.5], [5 / 12, 1], [0, 0.5], [1 / 3, 0.5]])

    assert named.other_groups == ["pin"]
    assert named.boundaries["fault"].interior


def test_exodus_polyhedra_take_faces_from_every_face_block(tmp_path):
    blocks = [("walls", "HEX8", [range(8)])]
    path = write_exodus(tmp_path / "a.exo", HOUSE, blocks, side_sets=[("slope", [2], [3])])
    with samples.netCDF4.Dataset(path, "a") as dataset:
        # These know only the first block. Without them, blocks go by their positions.
        for name in ["eb_prop1", "eb_names"]:
            dataset.renameVariable(name, f"unused_{name}")

        # Two of the roof's faces are a table. The other three are flat, with their sizes apart.
        add_variable(dataset, "fbconn1", np.add(ROOF_FACES[1:3], 1))
        add_variable(dataset, "fbconn2", np.concatenate([ROOF_FACES[0], *ROOF_FACES[3:]]) + 1)
        add_variable(dataset, "fbepecnt2", [4, 3, 3])

        # The second element block is one polyhedron with those five faces.
        face_list = add_variable(dataset, "facconn2", [5, 3, 1, 2, 4])
        face_list.elem_type = "NFACED"
        add_variable(dataset, "ebepecnt2", [5])

    named = read_mesh(path, SELF)
    assert measures(named, named.regions) == approx({"1": 8, "2": 4})
    assert centre(named, named.boundaries["slope"]) == approx([1, 1 / 3, 3])
