"""A time series for ParaView that any number of ranks can write, and later continue.

The writes are numbered. For write 7 of `fields.pvd`, rank 2 puts its cells, which VTK calls a
*piece*, in `fields/000007_2.vtu`. Rank 0 then lists the pieces in `fields/000007.pvtu`, and adds
that list to the *index*, `fields.pvd`.

A mesh of polygons or polyhedra, called *polytopes*, has a second *kind* of piece for their edges,
with an index of its own. A kind is given by its suffix in the files' names: "" for the cells, and
"_outlines" for those edges.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.output.fields import Field, FieldReader
from wg_dolfinx.output.piece_maker import CELLS, PieceMaker
from wg_dolfinx.output.pvd import Entry, Index, read_index
from wg_dolfinx.polytopes import AnyMesh

# The names that a series gives to the files in its folder.
FILES = re.compile(r"(?P<number>\d{6,})(_outlines)?(_\d+\.vtu|\.pvtu)")


class _Write(NamedTuple):
    """The time of a write, and the number in the names of its files."""

    time: float
    number: int


class TimeSeries:
    """Fields at a sequence of times, as a .pvd file with a folder of the same name beside it.

    Fields keep their degree and their jumps. Each rank writes its own piece. The .pvd file lists
    a time only when all its pieces are complete, and is valid after a kill at any moment. For
    polytopes, `NAME_outlines.pvd` holds the cells' edges, with the vector fields to warp them by.

    Args:
        mesh: The mesh of the fields.
        path: The .pvd file.
        keep_until: Continue the series at `path`, keeping its times up to this one. By default
            the series starts afresh. The files of any times that are not kept are deleted.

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
        self._mesh = mesh
        self._path = Path(path)
        self._folder = self._path.with_suffix("")
        self._field_reader = FieldReader(mesh)
        with collective(mesh.comm):
            if self._path.suffix != ".pvd":
                raise InputError(f"A time series needs a name that ends in .pvd, not {path}.")

        self._piece_maker = PieceMaker(mesh)
        self._indices: dict[str, Index] = {}  # By kind of piece. Only rank 0 has any.
        # Only rank 0 runs `_start`, but every rank gets its result or its error.
        self._last_write = on_first_rank(mesh.comm, lambda: self._start(keep_until))

    def __repr__(self) -> str:
        is_empty = self._last_write.number < 0
        progress = "empty" if is_empty else f"up to time {self._last_write.time:g}"
        return f"<TimeSeries {str(self._path)!r}, {progress}>"

    def write(self, time: float, fields: Mapping[str, Field]) -> None:
        """Add fields. Collective.

        Args:
            time: Their time. Writing the last time again replaces it.
            fields: By name, any fields that `plot_fields` takes. An expression is written by its
                values at each cell's nodes, which hold a polynomial up to degree 4 exactly.

        Raises:
            InputError: If the time is before the last, or a field has no values in these cells.
        """
        comm = self._mesh.comm
        time = float(time)
        last_time = self._last_write.time
        number = self._last_write.number + 1
        expressions = self._field_reader.by_name(fields)

        # `collective` raises on every rank what its block raises on any.
        with collective(comm):
            if not math.isfinite(time) or time < last_time:
                raise InputError(
                    f"Times must be finite and increase, but {time} follows {last_time}."
                )
            pieces = self._piece_maker.pieces(expressions)  # By kind. `CELLS` is the kind "".
            has_cells = pieces[CELLS].num_cells > 0
            if has_cells:
                for kind, piece in pieces.items():
                    piece.write(self._folder / _piece_name(number, kind, comm.rank))

        # All pieces are complete, so they may be listed. Only rank 0 has indices to loop over.
        writers = [rank for rank, wrote in enumerate(comm.allgather(has_cells)) if wrote]
        with collective(comm):
            for kind, index in self._indices.items():
                piece_names = [_piece_name(number, kind, rank) for rank in writers]
                pieces[kind].write_list(self._folder / _list_name(number, kind), piece_names)
                # This updates the file at once, and replaces an entry that has the same time.
                index.add(time, self._list_path_from_index(number, kind))
        self._last_write = _Write(time, number)

    def _start(self, keep_until: float | None) -> _Write:
        """Start the indices, and remove the files that are not kept. Gives the last kept write."""
        kept_times = {} if keep_until is None else self._times_until(keep_until)
        self._folder.mkdir(parents=True, exist_ok=True)
        for kind in self._piece_maker.kinds:
            entries = [
                Entry(time, self._list_path_from_index(number, kind))
                for number, time in kept_times.items()
            ]
            # Making an `Index` replaces its file, so none lists the files that are removed below.
            self._indices[kind] = Index(self._path.with_stem(self._path.stem + kind), entries)

        for name in os.listdir(self._folder):
            match = FILES.fullmatch(name)
            if match and int(match["number"]) not in kept_times:
                (self._folder / name).unlink()

        if not kept_times:
            return _Write(time=-math.inf, number=-1)
        return _Write(time=max(kept_times.values()), number=max(kept_times))

    def _times_until(self, end: float) -> dict[int, float]:
        """The times up to `end` in the existing index, by the number of their write."""
        times = {}
        for entry in read_index(self._path):
            number = Path(entry.file).stem  # "000007" of "fields/000007.pvtu"
            if not number.isdecimal():
                raise InputError(f"{self._path} is another program's series. Move it away.")
            if entry.time <= end:
                times[int(number)] = entry.time
        return times

    def _list_path_from_index(self, number: int, kind: str) -> str:
        """The path of a write's .pvtu file, relative to the folder of the index."""
        return f"{self._folder.name}/{_list_name(number, kind)}"


def _piece_name(number: int, kind: str, rank: int) -> str:
    return f"{number:06d}{kind}_{rank}.vtu"


def _list_name(number: int, kind: str) -> str:
    return f"{number:06d}{kind}.pvtu"
