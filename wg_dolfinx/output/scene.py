"""What a camera sees of a deformed body: its cells in 2D, and its surface in 3D.

The *camera's coordinates* point right, up and away from the viewer. In 2D they are the mesh's own.
A *picture* is an array by row and column, with row 0 at the bottom and NaN off the body. Pictures
are on rank 0, and are empty on the other ranks.

The body is drawn by its *faces*: its cells in 2D, and its outer facets in 3D. `Surface` cuts each
face into small triangles, whose corners are the face's *lattice points*. `Raster` finds which of
those triangles each pixel shows.
"""

from __future__ import annotations

import copy

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.messages import gather_on_first
from wg_dolfinx.output.framing import Window, bounding_box, close_up_window
from wg_dolfinx.output.magnification import magnification
from wg_dolfinx.output.raster import Raster
from wg_dolfinx.output.surface import Surface, area_normals
from wg_dolfinx.polytopes import AnyMesh, simplices_of

_PIXELS_PER_PICTURE = 1.1e6
# A more slender body is stretched to this ratio of its sides, or it would be drawn as a line.
_MOST_SLENDER = 7.0
# A close-up's width over its height is at most this.
_WIDEST_CLOSE_UP = _MOST_SLENDER / 2

# The direction towards the lamp, in the camera's coordinates: left, up and behind the viewer.
_TO_LAMP = np.array([-0.25, 0.65, -0.72])
# The brightness of a face that the lamp does not reach.
_AMBIENT_LIGHT = 0.74
# What the lamp adds on a face that is turned straight towards it.
_LAMP_LIGHT = 0.3
# Keeps a triangle with no area from a division by zero.
_SHORTEST_NORMAL = 1e-300


def _camera(azimuth: float, elevation: float) -> Floats:
    """The directions right, up and away as rows, for a camera that looks down on the x-y plane.

    With both angles 0 it looks along y, with z up. `azimuth` turns it anticlockwise about z, and
    `elevation` tilts its view downwards.
    """
    right = np.array([np.cos(azimuth), np.sin(azimuth), 0])
    ahead = np.array([-np.sin(azimuth), np.cos(azimuth)])
    away = np.append(np.cos(elevation) * ahead, -np.sin(elevation))
    up = np.cross(right, away)
    return np.array([right, up, away])


CAMERA = _camera(azimuth=np.radians(32), elevation=np.radians(24))


class Scene:
    """Pictures of one body from one side. Making it, and each method, is collective.

    Making it deforms the body and finds what each pixel shows. `picture` then draws any number of
    fields on those pixels, and `close_up` gives a second scene with a smaller window.

    Args:
        mesh: The body.
        displacement: Deforms the body, if given. Values that are not finite count as zero.

    Attributes:
        dim: The dimension of the body.
        magnification: The factor by which the displacement is enlarged, so that it shows.
        window: The rectangle that the pictures show, in the camera's coordinates.
        aspect_ratio: The pictures' width over their height. It differs from the window's own if a
            slender body is stretched.
        cells: The picture of the cells' numbers, as they were in the user's input.
        brightness: The picture of the light that falls on the body, from 0 to about 1.
        boundary_at_rest: The edges of a displaced plane body's boundary before it is displaced,
            by edge, end and axis. Other bodies have none.
    """

    def __init__(self, mesh: AnyMesh, displacement: Expr | None) -> None:
        simplices = simplices_of(mesh)
        self._comm = mesh.comm
        self._surface = Surface(mesh)
        self.dim = simplices.topology.dim
        self.magnification = 1.0
        self.boundary_at_rest = np.empty((0, 2, 2))

        points = self._surface.positions()  # (face, lattice point, axis), with 3 axes even in 2D
        if displacement is not None:
            motion = self._sample_in_3d(displacement)
            # It copies values from the axes (face, lattice point) to (triangle, corner).
            by_triangle = self._surface.by_triangle
            self.magnification = magnification(
                self._comm, corners=by_triangle(points), displacement=by_triangle(motion)
            )
            points += self.magnification * motion
            if self.dim == 2:
                self.boundary_at_rest = _boundary_edges(simplices)
        self._camera_points = points @ CAMERA.T if self.dim == 3 else points

        whole = Window.around(bounding_box(self._comm, self._camera_points))
        self._look_at(whole, np.clip(whole.aspect_ratio, 1 / _MOST_SLENDER, _MOST_SLENDER))

    def close_up(self) -> Scene | None:
        """The fine part of a graded plane mesh, or None if the whole shows it well enough."""
        if self.dim != 2:
            return None
        aspect_ratio = min(self.aspect_ratio, _WIDEST_CLOSE_UP)
        window = close_up_window(self._comm, self._camera_points, self.window, aspect_ratio)
        if window is None:
            return None

        scene = copy.copy(self)  # It shares the deformed body, and gets pixels of its own.
        scene._look_at(window, aspect_ratio)
        return scene

    def picture(self, field: Expr) -> Floats:
        """The picture of a scalar's value, or of a vector's or a tensor's norm."""
        values = self._surface.sample(field)  # (face, lattice point, ...)
        if field.ufl_shape:
            component_axes = tuple(range(2, values.ndim))
            values = np.sqrt((values**2).sum(axis=component_axes))
        values[np.isinf(values)] = np.nan  # The pixels around a pole stay blank.
        return self._raster.draw_linear(self._surface.by_triangle(values))

    def _sample_in_3d(self, displacement: Expr) -> Floats:
        """The displacement by face, lattice point and three axes, with 0 where it is not finite."""
        values = np.nan_to_num(self._surface.sample(displacement), copy=False, posinf=0, neginf=0)
        return np.pad(values, [(0, 0), (0, 0), (0, 3 - self.dim)])

    def _look_at(self, window: Window, aspect_ratio: float) -> None:
        """Find what each pixel shows, in pictures of this window with this width over height."""
        self.window = window
        self.aspect_ratio = aspect_ratio
        num_rows = int((_PIXELS_PER_PICTURE / aspect_ratio) ** 0.5)
        num_columns = int((_PIXELS_PER_PICTURE * aspect_ratio) ** 0.5)

        # By triangle, corner and axis. This is a copy, so it may be overwritten below.
        corners = self._surface.by_triangle(self._camera_points)
        brightness = _lighting(corners) if self.dim == 3 else np.ones(len(corners))

        # The raster counts in pixels, whose centres lie at whole numbers. So the window's lower
        # left corner, `low`, goes to (-0.5, -0.5). Its `sides` are its width and height.
        size_in_pixels = [num_columns, num_rows]
        corners[:, :, :2] = (corners[:, :, :2] - window.low) / window.sides * size_in_pixels - 0.5
        self._raster = Raster(self._comm, corners, shape=(num_rows, num_columns))
        self.cells = self._raster.draw_constant(self._surface.cell_numbers())
        self.brightness = self._raster.draw_constant(brightness)


def _lighting(corners: Floats) -> Floats:
    """The brightness of triangles, from their corners in the camera's coordinates."""
    normals = area_normals(corners)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), _SHORTEST_NORMAL)

    # A normal may point either way. The side that counts is the one that faces the viewer.
    sign_towards_viewer = -np.sign(normals[:, 2])
    cosine_to_lamp = sign_towards_viewer * (normals @ _TO_LAMP)
    return _AMBIENT_LIGHT + _LAMP_LIGHT * cosine_to_lamp.clip(0)


def _boundary_edges(mesh: Mesh) -> Floats:
    """The boundary of a plane mesh, by edge, end and axis. Rank 0 gets all of it. Collective."""
    mesh.topology.create_connectivity(1, 2)
    edges = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    ends = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 1, edges)][:, :, :2]
    ends_by_rank = gather_on_first(mesh.comm, ends)
    return ends if ends_by_rank is None else np.concatenate(ends_by_rank)
