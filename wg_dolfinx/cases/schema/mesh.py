"""`[mesh]`: a file, a box, or a box with graded layers."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from mpi4py import MPI

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.values import Count, Number, OrTable, Point, listed
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError, named, on_first_rank
from wg_dolfinx.meshes import NamedMesh, box, graded_box, read_mesh
from wg_dolfinx.text import find_file


def _rising(ends: list[float]) -> list[float]:
    for low, high in pairwise(ends):
        if high <= low:
            raise InputError(f"the coordinates must rise, but {high:g} follows {low:g}")
    return ends


_Ends = Annotated[list[Number], Field(min_length=2), AfterValidator(_rising)]
_Counts = Annotated[list[Count], BeforeValidator(listed)]


class Layers(Table):
    """The coordinates that bound a graded box's layers."""

    x: _Ends = key("The rising coordinates that bound the layers along x", default=REQUIRED)
    y: _Ends = key("The same along y", default=REQUIRED)
    z: _Ends | None = key("The same along z, in 3D")


class Divisions(Table):
    """The divisions of a graded box's layers."""

    x: _Counts = key("The divisions of each layer along x, or one number for all", None, REQUIRED)
    y: _Counts = key("The same along y", default=REQUIRED)
    z: _Counts | None = key("The same along z, in 3D")


class Mesh(Table):
    """Where the mesh comes from."""

    file: str | None = key("A Gmsh, XDMF, VTU, Exodus or Abaqus [mesh](meshes.md), with its groups")
    box: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = key(
        "In place of `file`: the lowest and the highest corner, as `[[0, 0], [2, 1]]`",
        Dimension.LENGTH,
    )
    grid: Layers | None = key(
        "In place of `file`: a box in layers, as `{ x = [0, 200, 1500], y = [-70, 0] }`",
        Dimension.LENGTH,
    )
    divisions: Annotated[list[int] | Divisions, OrTable(list[Count], Divisions)] | None = key(
        "With `box`, as `[16, 8]`. With `grid`, as `{ x = [20, 26], y = [5] }`"
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("file", "box", "grid")
        self.one_of("file", "divisions", required=False)
        if self.box:
            low, high = self.box
            if len(low) != len(high) or any(a >= b for a, b in zip(low, high, strict=True)):
                raise InputError("box must be its lowest corner, then its highest")
            if not isinstance(self.divisions, list) or len(self.divisions) != len(low):
                raise InputError(f"this box needs divisions, a list of {len(low)} whole numbers")
        if self.grid:
            axes = self.grid.given(*"xyz")
            if not isinstance(self.divisions, Divisions) or self.divisions.given(*"xyz") != axes:
                example = ", ".join(f"{axis} = [...]" for axis in axes)
                raise InputError(f"this grid needs divisions = {{ {example} }}")
            for axis, (ends, counts) in zip(axes, self._layers(), strict=True):
                if len(counts) != len(ends) - 1:
                    raise InputError(
                        f"grid.{axis} has {len(ends) - 1} layer(s), but divisions.{axis} has "
                        f"{len(counts)} numbers. Give one for each layer"
                    )
        return self

    def _layers(self) -> list[tuple[list[float], list[int]]]:
        axes = self.grid.given(*"xyz") if self.grid else []
        pairs = [(getattr(self.grid, axis), getattr(self.divisions, axis)) for axis in axes]
        return [(ends, n * (len(ends) - 1) if len(n) == 1 else n) for ends, n in pairs]

    @property
    def intervals(self) -> list[int]:
        """The number of intervals along each axis of a box or a grid. A file has none."""
        if isinstance(self.divisions, list):
            return self.divisions
        return [sum(counts) for _, counts in self._layers()]

    def load(self, comm: MPI.Comm, folder: Path) -> NamedMesh:
        """Make or read the mesh. Collective.

        Args:
            comm: The ranks to distribute it over.
            folder: Where a file is looked for.

        Raises:
            InputError: The file is missing or cannot be used.
        """
        if self.box:
            with named("mesh.box"):
                return box(comm, self.box, self.intervals)
        if layers := self._layers():
            with named("mesh.grid"):
                return graded_box(comm, [ends for ends, _ in layers], [n for _, n in layers])
        with named("mesh.file"):
            return read_mesh(on_first_rank(comm, lambda: find_file(folder, self.file or "")), comm)
