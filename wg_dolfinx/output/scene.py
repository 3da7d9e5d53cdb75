"""What a camera sees of a body: its cells in 2D, its surface in 3D."""

from __future__ import annotations

import copy

import basix
import dolfinx
import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from wg_dolfinx.output.framing import Window, bounds, fine_part, magnification, normals
from wg_dolfinx.output.joining import joined
from wg_dolfinx.output.raster import Raster
from wg_dolfinx.output.sampling import cell_numbers, owned_cells, positions, sample
from wg_dolfinx.polytopes import AnyMesh, simplices_of

PIXELS = 1.1e6
MOST_TRIANGLES = 40_000
WIDEST = 7.0  # A more slender 2D body is stretched to this ratio of its sides.

_AZIMUTH, _ELEVATION = np.radians([32, 24])
_RIGHT = np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH), 0])
_AWAY = np.array([*(np.cos(_ELEVATION) * np.array([-_RIGHT[1], _RIGHT[0]])), -np.sin(_ELEVATION)])
CAMERA = np.array([_RIGHT, np.cross(_RIGHT, _AWAY), _AWAY])
LIGHT = np.array([-0.25, 0.65, -0.72])


class Scene:
    """Pictures of one body from one side. Collective; the pictures are on rank 0.

    Args:
        mesh: The body.
        displacement: Deforms it, if given.

    Attributes:
        magnification: The factor on the displacement.
        window: The pictures' left, right, bottom and top, in the camera's coordinates.
        ratio: Their width over their height.
        cells: The picture of the cells' numbers.
        brightness: The picture of the light that falls on the body, from 0 to 1.
        rest: In 2D, the edges of the body's boundary before it is displaced.
    """

    def __init__(self, mesh: AnyMesh, displacement: Function | None) -> None:
        simplices = simplices_of(mesh)
        self._comm = comm = mesh.comm
        self.dim = simplices.topology.dim
        self._patches = _patches(simplices)
        count = comm.allreduce(sum(len(cells) for cells, _ in self._patches))
        self._lattice, self._triangles = _lattice(
            int(np.clip((MOST_TRIANGLES / count) ** 0.5, 1, 12))
        )
        self._numbers = cell_numbers(mesh)[np.concatenate([cells for cells, _ in self._patches])]

        x = np.concatenate([positions(simplices, c, self._lattice @ on) for c, on in self._patches])
        self.magnification, self.rest = 1.0, np.empty((0, 2, 2))
        if displacement is not None:
            u = np.pad(self._sample(joined(displacement)), [(0, 0), (0, 0), (0, 3 - self.dim)])
            self.magnification = magnification(comm, self._corners(x), self._corners(u))
            if self.dim == 2:
                self.rest = _boundary(simplices)
            x += self.magnification * u
        self._points = x @ CAMERA.T if self.dim == 3 else x
        low, high = bounds(comm, self._points)[:, :2]
        ratio = np.clip((high - low)[0] / (high - low)[1], 1 / WIDEST, WIDEST)
        self._look_at((low[0], high[0], low[1], high[1]), ratio)

    def close_up(self) -> Scene | None:
        """Look at the fine part of a graded plane mesh.

        Returns:
            The scene, or None if the whole shows that part well enough.
        """
        ratio = min(self.ratio, WIDEST / 2)
        window = fine_part(self._comm, self._points, self.window, ratio) if self.dim == 2 else None
        if window is None:
            return None
        scene = copy.copy(self)
        scene._look_at(window, ratio)
        return scene

    def picture(self, field: Function) -> NDArray:
        """Draw a field.

        Args:
            field: A Lagrange function.

        Returns:
            At each pixel a scalar's value, or a vector's or a tensor's norm. NaN off the body.
        """
        values = self._sample(field)
        if field.ufl_shape:
            values = np.sqrt((values**2).sum(axis=tuple(range(2, values.ndim))))
        return self._raster.smooth(self._corners(values))

    def _look_at(self, window: Window, ratio: float) -> None:
        self.ratio, shape = ratio, (int((PIXELS / ratio) ** 0.5), int((PIXELS * ratio) ** 0.5))
        self.window, seen = window, self._corners(self._points)
        facing = normals(seen)
        facing /= np.maximum(np.linalg.norm(facing, axis=1, keepdims=True), 1e-300)
        low, high = np.reshape(window, (2, 2)).T
        seen[:, :, :2] = (seen[:, :, :2] - low) / (high - low) * shape[::-1] - 0.5
        self._raster = Raster(self._comm, seen, shape)
        self.cells = self._raster.flat(np.repeat(self._numbers, len(self._triangles)))
        light = (-np.sign(facing[:, 2]) * (facing @ LIGHT)).clip(0)
        self.brightness = self._raster.flat(0.74 + 0.3 * light if self.dim == 3 else 1 + 0 * light)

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


def _boundary(mesh: dolfinx.mesh.Mesh) -> NDArray:
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    ends = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 1, facets)][:, :, :2]
    return np.concatenate(mesh.comm.gather(ends) or [ends])
