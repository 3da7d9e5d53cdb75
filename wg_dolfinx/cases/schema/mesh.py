"""The table `[mesh]` of a case file: a mesh file, a box, or a grid.

A box is divided evenly. A *grid* is a box that is cut into layers along each axis, and each layer
is divided evenly. With `grid = { x = [0, 200, 1500], ... }` and `divisions = { x = [20, 26], ... }`
there are 20 intervals from x = 0 to 200, and 26 from there to 1500.

A `Table` is a Pydantic model of one TOML table. `key(text, dimension)` declares one of its keys,
with its line in the manual and what its numbers measure. Its `given_keys` and `given_values` keep
those of some keys that the file sets. `OrTable(A, B)` lets a key take the table B in place of a
value of type A, and `ONE_OR_MANY` lets one number stand for a list of one.
"""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from mpi4py import MPI

from pydantic import AfterValidator, Field, model_validator

from wg_dolfinx.cases.schema.keys import REQUIRED, Table, key
from wg_dolfinx.cases.schema.shorthands import ONE_OR_MANY, OrTable
from wg_dolfinx.cases.schema.values import Coordinates, Count, Number
from wg_dolfinx.errors import InputError, named, on_first_rank
from wg_dolfinx.meshes import NamedMesh, box, graded_box, read_mesh
from wg_dolfinx.text import find_file
from wg_dolfinx.units import Dimension

_AXES = ("x", "y", "z")


def _check_rising(bounds: list[float]) -> list[float]:
    for low, high in pairwise(bounds):
        if high <= low:
            raise InputError(f"the coordinates must rise, but {high:g} follows {low:g}")
    return bounds


_Bounds = Annotated[list[Number], Field(min_length=2), AfterValidator(_check_rising)]
_Counts = Annotated[list[Count], ONE_OR_MANY]
_TwoCorners = Annotated[list[Coordinates], Field(min_length=2, max_length=2)]


class Layers(Table):
    """The coordinates that bound a grid's layers."""

    x: _Bounds = key("The rising coordinates that bound the layers along x", default=REQUIRED)
    y: _Bounds = key("The same along y", default=REQUIRED)
    z: _Bounds | None = key("The same along z, in 3D")


class Divisions(Table):
    """The number of intervals in each of a grid's layers."""

    x: _Counts = key("The divisions of each layer along x, or one number for all", default=REQUIRED)
    y: _Counts = key("The same along y", default=REQUIRED)
    z: _Counts | None = key("The same along z, in 3D")


class _GridAxis(NamedTuple):
    """One axis of a grid: the bounds of its layers, and the number of intervals in each."""

    name: str
    bounds: list[float]
    counts: list[int]


class Mesh(Table):
    """Where the mesh comes from. A key that is left out is None."""

    file: str | None = key("A Gmsh, XDMF, VTU, Exodus or Abaqus [mesh](meshes.md), with its groups")
    box: _TwoCorners | None = key(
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
    def _check_keys(self) -> Self:
        self.check_exactly_one("file", "box", "grid")
        self.check_at_most_one("file", "divisions")
        if self.box:
            self._check_box(lowest=self.box[0], highest=self.box[1])
        if self.grid:
            self._check_grid(self.grid)
        return self

    def _check_box(self, lowest: list[float], highest: list[float]) -> None:
        dim = len(lowest)
        rises = all(low < high for low, high in zip(lowest, highest, strict=False))
        if len(highest) != dim or not rises:
            raise InputError("box must be its lowest corner, then its highest")
        if not isinstance(self.divisions, list) or len(self.divisions) != dim:
            raise InputError(f"this box needs divisions, a list of {dim} whole numbers")

    def _check_grid(self, grid: Layers) -> None:
        axis_names = grid.given_keys(*_AXES)
        if (
            not isinstance(self.divisions, Divisions)
            or self.divisions.given_keys(*_AXES) != axis_names
        ):
            example = ", ".join(f"{name} = [...]" for name in axis_names)
            raise InputError(f"this grid needs divisions = {{ {example} }}")

        for axis in self._grid_axes():
            layer_count = len(axis.bounds) - 1
            if len(axis.counts) != layer_count:
                raise InputError(
                    f"grid.{axis.name} has {layer_count} layer(s), but divisions.{axis.name} has "
                    f"{len(axis.counts)} numbers. Give one for each layer"
                )

    def _grid_axes(self) -> list[_GridAxis]:
        """The axes of the grid. There are none if the mesh is a file or a box."""
        if self.grid is None:
            return []

        axes = []
        for name, bounds in self.grid.given_values(*_AXES).items():
            counts = getattr(self.divisions, name)
            if len(counts) == 1:  # One number stands for all the layers.
                counts = counts * (len(bounds) - 1)
            axes.append(_GridAxis(name, bounds, counts))
        return axes

    @property
    def intervals(self) -> list[int]:
        """The number of intervals along each axis of a box or a grid. A file has none."""
        if isinstance(self.divisions, list):  # Only a box has a plain list.
            return self.divisions
        return [sum(axis.counts) for axis in self._grid_axes()]

    def load(self, comm: MPI.Comm, folder: Path) -> NamedMesh:
        """Make or read the mesh. Collective.

        Args:
            comm: The ranks to distribute it over.
            folder: Where a file is looked for.

        Raises:
            InputError: The file is missing or cannot be used.
        """
        # `named` puts the key's name before the message of an `InputError`.
        if self.box:
            with named("mesh.box"):
                return box(comm, self.box, self.intervals)

        if self.grid:
            axes = self._grid_axes()
            bounds = [axis.bounds for axis in axes]
            counts = [axis.counts for axis in axes]
            with named("mesh.grid"):
                return graded_box(comm, bounds, counts)

        with named("mesh.file"):
            # Rank 0 looks for the file and tells the others. `_check_keys` has seen that it is set.
            path = on_first_rank(comm, lambda: find_file(folder, self.file or ""))
            return read_mesh(path, comm)
