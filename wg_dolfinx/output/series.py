"""A time series for ParaView that any number of ranks can write, and later continue."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

from dolfinx.fem import Function

from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.output.pieces import Pieces
from wg_dolfinx.output.pvd import Index, read_index
from wg_dolfinx.output.sampling import check_fields
from wg_dolfinx.output.source_fields import SourceFields
from wg_dolfinx.polytopes import AnyMesh

FILES = re.compile(r"(\d{6,})(_outlines)?(_\d+\.vtu|\.pvtu)")


class TimeSeries:
    """Fields at a sequence of times, as a .pvd file with a folder of the same name beside it.

    Fields keep their degree and their jumps. Each rank writes its own piece. The .pvd file lists
    a time only when all its pieces are complete, and is valid after a kill at any moment. For
    polytopes, `NAME_outlines.pvd` holds the cells' edges, with the vector fields to warp them by.

    Args:
        mesh: The mesh of the fields.
        path: The .pvd file.
        keep_until: Continue the series at `path`, keeping its times up to this one. By default
            the series starts afresh.

    Raises:
        InputError: If the mesh is not of simplices or polytopes, or the series to continue is
            damaged.

    Example:
        >>> import tempfile
        >>> from mpi4py import MPI
        >>> from dolfinx import fem, mesh
        >>> square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> heat = fem.Function(fem.functionspace(square, ("DG", 1)))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     TimeSeries(square, f"{folder}/heat.pvd").write(0.5, {"T": heat})
        ...     sorted(os.listdir(folder))
        ['heat', 'heat.pvd']
    """

    def __init__(
        self, mesh: AnyMesh, path: str | os.PathLike[str], *, keep_until: float | None = None
    ) -> None:
        self._mesh, self._path = mesh, Path(path)
        self._folder = self._path.with_suffix("")
        with collective(mesh.comm):
            check_fields(mesh, {})
            if self._path.suffix != ".pvd":
                raise InputError(f"A time series needs a name that ends in .pvd, not {path}.")
        self._pieces, self._source_fields = Pieces(mesh), SourceFields(mesh)
        self._indices: dict[str, Index] = {}  # on rank 0
        self._time, self._number = on_first_rank(mesh.comm, lambda: self._start(keep_until))

    def write(self, time: float, fields: Mapping[str, Function]) -> None:
        """Add fields. Collective.

        Args:
            time: Their time. Writing the last time again replaces it.
            fields: Lagrange functions by name, on the mesh or on the `source` of its polytopes.

        Raises:
            InputError: If the time is before the last, or a field is of another mesh or space.
        """
        comm, time, number = self._mesh.comm, float(time), self._number + 1
        fields = self._source_fields.moved(fields)
        with collective(comm):
            check_fields(self._mesh, fields)
            if not math.isfinite(time) or time < self._time:
                raise InputError(
                    f"Times must be finite and increase, but {time} follows {self._time}."
                )
            pieces = self._pieces.of(fields)
            has_cells = pieces[""].num_cells > 0
            for kind, piece in pieces.items() if has_cells else ():
                piece.write(self._folder / f"{number:06d}{kind}_{comm.rank}.vtu")
        ranks = [rank for rank, wrote in enumerate(comm.allgather(has_cells)) if wrote]
        with collective(comm):
            for kind, index in self._indices.items():
                names = [f"{number:06d}{kind}_{rank}.vtu" for rank in ranks]
                pieces[kind].write_list(self._folder / f"{number:06d}{kind}.pvtu", names)
                index.add(time, self._listed(number, kind))
        self._time, self._number = time, number

    def _start(self, keep_until: float | None) -> tuple[float, int]:
        """Remove what is not kept. Gives the last time that is, and its number."""
        kept: dict[int, float] = {}
        for time, file in read_index(self._path) if keep_until is not None else ():
            if not Path(file).stem.isdecimal():
                raise InputError(f"{self._path} is another program's series. Move it away.")
            if keep_until is not None and time <= keep_until:
                kept[int(Path(file).stem)] = time
        self._folder.mkdir(parents=True, exist_ok=True)
        for kind in self._pieces.kinds:
            entries = ((time, self._listed(number, kind)) for number, time in kept.items())
            self._indices[kind] = Index(self._path.with_stem(self._path.stem + kind), entries)
        for name in os.listdir(self._folder):
            if (ours := FILES.fullmatch(name)) and int(ours[1]) not in kept:
                (self._folder / name).unlink()
        return max(kept.values(), default=-math.inf), max(kept, default=-1)

    def _listed(self, number: int, kind: str) -> str:
        return f"{self._folder.name}/{number:06d}{kind}.pvtu"
