"""The arrays of a checkpoint, in files that can be read on any number of ranks.

Each rank writes one .npy file. It holds a structured array with a row for each simplex that the
rank owns, and a field for each array of the state. One more field holds the simplex's *original
index*, which does not depend on the partition. On reading, each rank looks through all the files
for the indices of its own simplices. Nothing here communicates.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError

_INDEX_FIELD = "original_cell_index"
# A file is put together in blocks of about this size, so that the state is never copied whole.
BYTES_AT_ONCE = 2**24


def file_blocks(mesh: Mesh, arrays: dict[str, Floats]) -> Iterator[bytes]:
    """The bytes of this rank's file, block by block.

    Args:
        mesh: The simplices.
        arrays: The state's arrays by name, each with a row for each owned simplex.
    """
    indices = _original_indices(mesh)
    fields: dict[str, Floats | Indices] = {_INDEX_FIELD: indices, **arrays}
    row_type = np.dtype([(name, field.dtype, field.shape[1:]) for name, field in fields.items()])
    num_rows = len(indices)
    rows_at_once = max(BYTES_AT_ONCE // row_type.itemsize, 1)

    # The caller waits for the disk after each block, so the header is sent with the first block
    # of rows. The `max` gives a rank with no simplices one block, which is the header alone.
    header = _npy_header(row_type, num_rows)
    for start in range(0, max(num_rows, 1), rows_at_once):
        stop = min(start + rows_at_once, num_rows)
        rows = np.empty(stop - start, row_type)
        for name, field in fields.items():
            rows[name] = field[start:stop]
        if start == 0:
            yield header + rows.tobytes()
        else:
            yield rows.tobytes()


def read_arrays(mesh: Mesh, paths: Sequence[Path]) -> dict[str, Floats]:
    """The state's arrays by name, each with a row for each simplex that this rank owns.

    Args:
        mesh: The simplices, shared among the ranks in any way.
        paths: The files of all the ranks that saved the state.

    Raises:
        InputError: If a simplex is in none of the files.
    """
    indices = _original_indices(mesh)
    # The files are mapped, so that the rows of other ranks are never loaded.
    files = [np.load(path, mmap_mode="r") for path in paths]

    arrays = {}
    for name in files[0].dtype.names:
        if name != _INDEX_FIELD:
            field = files[0][name]
            arrays[name] = np.empty((len(indices), *field.shape[1:]), field.dtype)

    num_filled = 0
    for file in files:
        _, our_rows, file_rows = np.intersect1d(indices, file[_INDEX_FIELD], return_indices=True)
        for name, array in arrays.items():
            array[our_rows] = file[name][file_rows]
        num_filled += len(our_rows)

    if num_filled != len(indices):
        raise InputError(f"the checkpoint in {paths[0].parent} is of another mesh")
    return arrays


def _original_indices(mesh: Mesh) -> Indices:
    """The index that each owned simplex had before the mesh was shared among the ranks."""
    num_owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.asarray(mesh.topology.original_cell_index[:num_owned], dtype=np.int64)


def _npy_header(row_type: np.dtype, num_rows: int) -> bytes:
    header = io.BytesIO()
    description = {"descr": row_type.descr, "fortran_order": False, "shape": (num_rows,)}
    np.lib.format.write_array_header_1_0(header, description)
    return header.getvalue()
