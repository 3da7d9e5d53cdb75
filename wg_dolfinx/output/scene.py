"""What a camera sees of a body: its cells in 2D, its surface in 3D."""

from __future__ import annotations

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from wg_dolfinx.output.raster import Raster
from wg_dolfinx.output.sampling import cell_numbers, owned_cells, positions, sample
from wg_dolfinx.polytopes import AnyMesh, simplices_of

PIXELS = 1.1e6
MOST_TRIANGLES = 40_000
WIDEST = 10.0  # A more slender 2D body is stretched to this ratio of its sides.
VISIBLE_DISPLACEMENT = 0.1  # As a fraction of the body's size.

_AZIMUTH, _ELEVATION = np.radians([32, 24])
_RIGHT = np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH), 0])
_AWAY = np.array([*(np.cos(_ELEVATION) * np.array([-_RIGHT[1], _RIGHT[0]])), -np.sin(_ELEVATION)])
CAMERA = np.array([_RIGHT, np.cross(_RIGHT, _AWAY), _AWAY])
LIGHT = np.array([-0.25, 0.65, -0.72])


class Scene:
    """Pictures of one body from one side. Collective; the pictures are on rank 0.

    Attributes:
        magnification: The factor on the displacement.
        window: The pictures' left, right, bottom and top, in the camera's coordinates.
        cells: The picture of the cells' numbers.
        brightness: The picture of the light that falls on the body, from 0 to 1.
        rest: In 2D, the edges of the body's boundary before it is displaced.
    """

    def __init__(self, mesh: AnyMesh, displacement: Function | None) -> None:
        simplices, comm = simplices_of(mesh), mesh.comm
        self.dim = simplices.topology.dim
        self._patches = _patches(simplices)
        count = comm.allreduce(sum(len(cells) for cells, _ in self._patches))
        self._lattice, self._triangles = _lattice(
            int(np.clip((MOST_TRIANGLES / count) ** 0.5, 1, 12))
        )

        x = np.concatenate([positions(simplices, c, self._lattice @ on) for c, on in self._patches])
        self.magnification, self.rest = 1.0, np.empty((0, 2, 2))
        if displacement is not None:
            u = np.nan_to_num(self._sample(displacement), posinf=0, neginf=0)
            size = np.linalg.norm(np.subtract(*_bounds(comm, x)))
            largest = comm.allreduce(np.linalg.norm(u, axis=2).max(initial=0), MPI.MAX)
            self.magnification = _magnification(largest / size)
            if self.dim == 2:
                self.rest = _boundary(simplices)
            x[:, :, : self.dim] += self.magnification * u

        seen = self._corners(x @ CAMERA.T if self.dim == 3 else x)
        low, high = _bounds(comm, seen)[:, :2]
        self.window = low[0], high[0], low[1], high[1]
        ratio = np.clip((high - low)[0] / (high - low)[1], 1 / WIDEST, WIDEST)
        columns, rows = int((PIXELS * ratio) ** 0.5), int((PIXELS / ratio) ** 0.5)
        normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        seen[:, :, :2] = (seen[:, :, :2] - low) / (high - low) * [columns, rows] - 0.5
        self._raster = Raster(comm, seen, (rows, columns))

        numbers = cell_numbers(mesh)[np.concatenate([cells for cells, _ in self._patches])]
        self.cells = self._raster.flat(np.repeat(numbers, len(self._triangles)))
        light = (-np.sign(normals[:, 2]) * (normals @ LIGHT)).clip(0)
        self.brightness = self._raster.flat(0.74 + 0.3 * light if self.dim == 3 else 1 + 0 * light)

    def picture(self, field: Function) -> NDArray:
        """A scalar's value, or a vector's or a tensor's norm."""
        values = self._sample(field)
        if field.ufl_shape:
            values = np.sqrt((values**2).sum(axis=tuple(range(2, values.ndim))))
        return self._raster.smooth(self._corners(values))

    def _sample(self, field: Function) -> NDArray:
        return np.concatenate([sample(field, c, self._lattice @ on) for c, on in self._patches])

    def _corners(self, values: NDArray) -> NDArray:
        return values[:, self._triangles].reshape(-1, 3, *values.shape[2:])


def _patches(mesh: dolfinx.mesh.Mesh) -> list[tuple[NDArray, NDArray]]:
    """The triangles to draw, as cells and three corners in the reference cell."""
    cells, corners = owned_cells(mesh), basix.geometry(mesh.basix_cell())
    if mesh.topology.dim == 2:
        return [(cells, corners)]
    mesh.topology.create_connectivity(2, 3)
    mesh.topology.create_connectivity(3, 2)
    facets = mesh.topology.connectivity(3, 2).array.reshape(-1, 4)[cells]
    outside = np.isin(facets, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    faces = basix.topology(mesh.basix_cell())[2]
    return [(cells[outside[:, i]], corners[face]) for i, face in enumerate(faces)]


def _lattice(n: int) -> tuple[NDArray, NDArray]:
    """A triangle cut into n * n: barycentric points, and the triangles between them."""
    at = {p: i for i, p in enumerate((i, j) for i in range(n + 1) for j in range(n + 1 - i))}
    up = [[at[i, j], at[i + 1, j], at[i, j + 1]] for i, j in at if i + j < n]
    down = [[at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]] for i, j in at if i + j < n - 1]
    return np.array([[n - i - j, i, j] for i, j in at]) / n, np.array(up + down)


def _bounds(comm: MPI.Comm, x: NDArray) -> NDArray:
    x = x.reshape(-1, 3)
    bounds = np.array([x.min(axis=0, initial=np.inf), -x.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MIN)
    return bounds * [[1], [-1]]


def _magnification(relative: float) -> float:
    """1, 2 or 5 times a power of ten. A displacement that shows already is drawn true."""
    if not 1e-14 < relative < VISIBLE_DISPLACEMENT / 2:
        return 1.0
    wanted = VISIBLE_DISPLACEMENT / relative
    power = 10 ** np.floor(np.log10(wanted))
    return float(power * max(step for step in (1, 2, 5) if step <= wanted / power or step == 1))


def _boundary(mesh: dolfinx.mesh.Mesh) -> NDArray:
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    ends = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 1, facets)][:, :, :2]
    return np.concatenate(mesh.comm.gather(ends) or [ends])
