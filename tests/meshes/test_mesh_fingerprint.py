"""A mesh's fingerprint, which checkpoints store, changes with the mesh and with nothing else."""

from mpi4py import MPI

import mesh_samples as samples
from gmsh_samples import (
    STRIP_CELLS,
    STRIP_POINTS_AND_EDGES,
    write_gmsh,
)
from mesh_samples import ABAQUS_STRIP, STRIP

from wg_dolfinx.meshes import read_mesh

SELF = MPI.COMM_SELF


def test_the_fingerprint_notices_moved_nodes_and_changed_groups(folder):
    moved = STRIP.copy()
    moved[1, 0] += 1e-6
    triangles, quadrilateral = STRIP_CELLS
    regrouped = [
        *STRIP_POINTS_AND_EDGES,
        triangles,
        quadrilateral._replace(physical_tags=[1, 3, 4]),
    ]

    fingerprints = set()
    for change in [{}, {"points": moved}, {"points": 10 * STRIP}, {"entities": regrouped}]:
        path = write_gmsh(folder / "a.msh", "4.1", binary=True, **change)
        fingerprints.add(read_mesh(path, SELF).fingerprint)
    assert len(fingerprints) == 4


def test_fingerprints_are_those_that_stored_checkpoints_hold(folder):
    # The fingerprint leaves out an internal set whose name ends like this one.
    with_internal_set = folder / "b.inp"
    with_internal_set.write_text(ABAQUS_STRIP + "*Elset, elset=TOP_SET, internal\n7\n", "utf-8")

    expected = {
        write_gmsh(folder / "a.msh", "2.2", binary=True): "c2bdfb6363",
        samples.write_meshio(folder / "a.vtu"): "d5d5af6adb",
        samples.write_meshio(folder / "a.xdmf"): "d5d5af6adb",
        samples.write_exodus_strip(folder / "a.exo"): "1ae4597069",
        samples.write_abaqus(folder / "a.inp"): "97edbb8a0b",
        with_internal_set: "97edbb8a0b",
    }
    assert {path: read_mesh(path, SELF).fingerprint[:10] for path in expected} == expected
