"""A time series for ParaView that any number of ranks can write, and later continue."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path

import basix
import dolfinx
import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.output import vtu
from wg_dolfinx.output.outlines import outline_edges
from wg_dolfinx.output.sampling import (
    cell_numbers,
    check_fields,
    degree_of,
    owned_cells,
    positions,
    sample,
)
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of

POLY_LINE = 4
LINEAR_CELL = {2: 5, 3: 10}
LAGRANGE_CELL = {2: 69, 3: 71}


class TimeSeries:
    """Fields at a sequence of times, as a .pvd file with a folder of the same name beside it.

    Fields keep their degree and their jumps. Each rank writes its own piece. The .pvd file lists
    a time only when all its pieces are complete. For polytopes, `NAME_outlines.pvd` holds the
    cells' edges, with the vector fields to warp them by.

    Args:
        mesh: The mesh of the fields.
        path: The .pvd file.
        keep_until: Continue the series at `path`, keeping its times up to this one. By default
            the series starts afresh.
    """

    def __init__(
        self, mesh: AnyMesh, path: str | os.PathLike[str], *, keep_until: float | None = None
    ) -> None:
        self._mesh, self._path = mesh, Path(path)
        self._folder = self._path.with_suffix("")
        self._steps: list[tuple[float, int]] = []
        with collective(mesh.comm):
            check_fields(mesh, {})
            if self._path.suffix != ".pvd":
                raise InputError(f"A time series needs a name that ends in .pvd, not {path}.")
        self._outlines = outline_edges(mesh) if isinstance(mesh, PolytopalMesh) else None
        with collective(mesh.comm):
            if mesh.comm.rank == 0:
                self._start(keep_until)
        self._steps = mesh.comm.bcast(self._steps)

    def write(self, time: float, fields: Mapping[str, Function]) -> None:
        """Add the fields at `time`. Collective. Writing the last time again replaces it."""
        comm, time = self._mesh.comm, float(time)
        last_time, last_number = self._steps[-1] if self._steps else (-np.inf, -1)
        number = last_number + 1
        with collective(comm):
            check_fields(self._mesh, fields)
            if not np.isfinite(time) or time < last_time:
                raise InputError(
                    f"Times must be finite and increase, but {time} follows {last_time}."
                )
            pieces = {"": _cells(self._mesh, fields)}
            if self._outlines is not None:
                pieces["_outlines"] = _lines(self._mesh, *self._outlines, fields)
            has_cells = len(pieces[""].points) > 0
            for kind, piece in pieces.items() if has_cells else ():
                piece.write(self._folder / f"{number:06d}{kind}_{comm.rank}.vtu")
        ranks = np.flatnonzero(comm.allgather(has_cells))
        steps = [*(step for step in self._steps if step[0] < time), (time, number)]
        with collective(comm):
            if comm.rank == 0:
                for kind, piece in pieces.items():
                    names = [f"{number:06d}{kind}_{rank}.vtu" for rank in ranks]
                    piece.write_list(self._folder / f"{number:06d}{kind}.pvtu", names)
                self._write_index(steps)
        self._steps = steps

    def _start(self, keep_until: float | None) -> None:
        for time, file in vtu.read_index(self._path) if keep_until is not None else ():
            if not Path(file).stem.isdecimal():
                raise InputError(f"{self._path} is another program's series. Move it away.")
            if keep_until is not None and time <= keep_until:
                self._steps.append((time, int(Path(file).stem)))
        self._folder.mkdir(parents=True, exist_ok=True)
        self._write_index(self._steps)
        kept = {number for _, number in self._steps}
        for old in self._folder.iterdir():
            ours = re.fullmatch(r"(\d{6,})(_outlines)?(_\d+\.vtu|\.pvtu)", old.name)
            if ours and int(ours[1]) not in kept:
                old.unlink()

    def _write_index(self, steps: list[tuple[float, int]]) -> None:
        for kind in ("",) if self._outlines is None else ("_outlines", ""):
            rows = [
                (time, f"{self._folder.name}/{number:06d}{kind}.pvtu") for time, number in steps
            ]
            vtu.write_index(self._path.with_stem(self._path.stem + kind), rows)


def _cells(mesh: AnyMesh, fields: Mapping[str, Function]) -> vtu.Piece:
    simplices = simplices_of(mesh)
    dim, cells = simplices.topology.dim, owned_cells(simplices)
    degree = max([1, *map(degree_of, fields.values())])
    nodes = basix.create_element(
        basix.ElementFamily.P, simplices.basix_cell(), degree, basix.LagrangeVariant.equispaced
    ).points
    nodes = nodes[np.argsort(dolfinx.cpp.io.perm_vtk(simplices.topology.cell_type, len(nodes)))]

    # VTK takes volumes with their sign, so left-handed cells are written mirrored.
    corners = positions(simplices, cells, nodes[: dim + 1])[:, :, :dim]
    left_handed = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    swapped = nodes[:, [1, 0, 2][:dim]]
    mirror = np.linalg.norm(nodes[:, None] - swapped, axis=2).argmin(axis=0)

    def turned(values: NDArray) -> NDArray:
        values[left_handed] = values[left_handed][:, mirror]
        return values

    point_data, cell_data = {}, {}
    for name, field in fields.items():
        if degree_of(field) == 0:
            cell_data[name] = _in_3d(sample(field, cells, nodes[:1]))[:, 0]
        else:
            point_data[name] = _in_3d(turned(sample(field, cells, nodes)))
    if "cell" not in fields:
        cell_data["cell"] = cell_numbers(mesh)
    cell_type = (LINEAR_CELL if degree == 1 else LAGRANGE_CELL)[dim]
    return vtu.Piece(cell_type, turned(positions(simplices, cells, nodes)), point_data, cell_data)


def _lines(
    mesh: AnyMesh, cells: NDArray, edges: NDArray, fields: Mapping[str, Function]
) -> vtu.Piece:
    simplices = simplices_of(mesh)
    vectors = {name: field for name, field in fields.items() if len(field.ufl_shape) == 1}
    size = 1 + max([1, *map(degree_of, vectors.values())])
    cell = simplices.basix_cell()
    ends = basix.geometry(cell)[basix.topology(cell)[1]]
    nodes = np.linspace(ends[:, 0], ends[:, 1], size, axis=1).reshape(-1, ends.shape[2])
    on_edge = np.arange(len(cells))[:, None], edges[:, None] * size + np.arange(size)
    data = {name: _in_3d(sample(field, cells, nodes)[on_edge]) for name, field in vectors.items()}
    return vtu.Piece(POLY_LINE, positions(simplices, cells, nodes)[on_edge], data, {})


def _in_3d(values: NDArray) -> NDArray:
    """ParaView's filters need vectors and tensors to have three components a direction."""
    if values.shape[2:] not in ((2,), (2, 2)):
        return values
    return np.pad(values, [(0, 0)] * 2 + [(0, 1)] * (values.ndim - 2))
