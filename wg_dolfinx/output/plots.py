"""Pictures of fields, made with no display."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.output.sampling import check_fields
from wg_dolfinx.output.scene import CAMERA, Scene
from wg_dolfinx.polytopes import AnyMesh, simplices_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

INK = "#33373d"


def plot_fields(
    mesh: AnyMesh,
    fields: Mapping[str, Function],
    path: str | os.PathLike[str],
    *,
    displacement: Function | None = None,
    title: str | None = None,
) -> None:
    """Save a picture with a panel for each field, and the cells' outlines. Collective.

    Args:
        mesh: The mesh of the fields. In 3D its surface is drawn.
        fields: Lagrange functions by name. Vectors and tensors are shown by their norm.
        path: The file to write, such as "stress.png".
        displacement: Draw the body deformed by this, magnified if it is too small to see.
        title: A line above the panels.
    """
    with collective(mesh.comm):
        if not fields:
            raise InputError("plot_fields needs at least one field.")
        check_fields(mesh, fields)
        if displacement is not None:
            check_fields(mesh, {"displacement": displacement})
            if displacement.ufl_shape != (dim := simplices_of(mesh).topology.dim,):
                raise InputError(f"The displacement must be a vector with {dim} components.")
    scene = Scene(mesh, displacement)
    pictures = {
        f"|{name}|" if field.ufl_shape else name: scene.picture(field)
        for name, field in fields.items()
    }
    note = None
    if displacement is not None:
        factor = scene.magnification
        note = "Deformed to scale" if factor == 1 else f"Displacement magnified {factor:g} times"
    with collective(mesh.comm):
        if mesh.comm.rank == 0:
            _draw(scene, pictures, Path(path), title, note)


def _draw(
    scene: Scene, pictures: dict[str, NDArray], path: Path, title: str | None, note: str | None
) -> None:
    from matplotlib.figure import Figure

    ratio = scene.cells.shape[1] / scene.cells.shape[0]
    columns = min(
        len(pictures), 1 if ratio > 2.5 else 2 if ratio > 1.5 or len(pictures) == 4 else 3
    )
    rows = -(-len(pictures) // columns)
    width, height = 4 * ratio**0.5, 4 / ratio**0.5
    size = columns * (width + 1.5), rows * (height + 0.7) + 0.35 * (bool(title) + bool(note))
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    ink = _outlines(scene)
    for number, (name, values) in enumerate(pictures.items(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        colours = _colours(values)
        image = colours.to_rgba(values, bytes=True).astype(np.float32) / 255
        image[..., :3] *= (np.nan_to_num(scene.brightness).clip(0, 1) * (1 - ink))[..., None]
        left, right, bottom, top = scene.window
        axes.imshow(image, extent=scene.window, origin="lower", interpolation="hanning")
        if scene.dim == 2:
            axes.set_aspect((right - left) / (top - bottom) / ratio)
        _frame(axes, scene)
        axes.set_title(name, color=INK, fontsize=11, parse_math=False)
        beside = axes.inset_axes((1 + 0.15 / width, 0.05, 0.13 / width, 0.9))
        bar = figure.colorbar(colours, cax=beside)
        bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        beside.yaxis.set_offset_position("left")
        beside.yaxis.get_offset_text().set(color=INK, fontsize=8)
        beside.tick_params(labelsize=8, colors=INK, length=2)
        beside.spines[:].set_visible(False)
    if title:
        figure.suptitle(title, color=INK, fontsize=13, parse_math=False)
    if note:
        figure.supxlabel(note, color=INK, fontsize=9)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, bbox_inches="tight", pad_inches=0.15)


def _colours(values: NDArray) -> ScalarMappable:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    largest = max(-low, high)
    if high - low <= 1e-7 * largest:  # A constant: do not colour its round-off.
        margin = 0.05 * largest or 1.0
        return ScalarMappable(Normalize(low - 1.01 * margin, high + margin), "viridis")
    if min(-low, high) > 0.1 * largest:
        return ScalarMappable(Normalize(-largest, largest), "RdBu_r")
    return ScalarMappable(Normalize(low, high), "viridis")


def _outlines(scene: Scene) -> NDArray:
    """How much each pixel is darkened, where two cells meet or the surface has a crease."""
    cells, light = np.nan_to_num(scene.cells, nan=-0.5), scene.brightness
    edges = np.zeros(cells.shape, dtype=bool)
    for one, other in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        differ = (cells[one] != cells[other]) | (np.abs(light[one] - light[other]) > 0.04)
        edges[one] |= differ
        edges[other] |= differ
    # The lines fade as the cells get small, or they would hide the field.
    share = edges.sum() / max(np.isfinite(scene.cells).sum(), 1)
    return edges * np.interp(share, [0.05, 0.25, 0.8], [0.6, 0.22, 0.0])


def _frame(axes: Axes, scene: Scene) -> None:
    from matplotlib.collections import LineCollection

    if scene.dim == 3:
        axes.set_axis_off()
        for name, direction in zip("xyz", CAMERA[:2].T, strict=True):
            line = {"arrowstyle": "-", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
            axes.annotate(
                name,
                (-0.04, 0),
                26 * direction,
                xycoords="axes fraction",
                textcoords="offset points",
                arrowprops=line,
                color=INK,
                fontsize=8,
                ha="center",
                va="center",
            )
        return
    axes.add_collection(
        LineCollection(list(scene.rest), colors="#8a8f98", linewidths=0.8, zorder=-1)
    )
    axes.use_sticky_edges = False
    axes.margins(0.015)
    axes.autoscale()
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize=8, colors=INK, length=2)
    axes.ticklabel_format(scilimits=(-3, 4))
    for axis in axes.xaxis, axes.yaxis:
        axis.get_offset_text().set(color=INK, fontsize=8)
