"""Pictures of fields, made with no display."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.output.sampling import check_fields
from wg_dolfinx.output.scene import CAMERA, Scene
from wg_dolfinx.output.source_fields import SourceFields
from wg_dolfinx.polytopes import AnyMesh, simplices_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

INK = "#33373d"


def plot_fields(
    mesh: AnyMesh,
    fields: Mapping[str, Function],
    path: str | os.PathLike[str],
    *,
    displacement: Function | None = None,
    title: str | None = None,
    units: Mapping[str, str] | None = None,
    length_unit: str | None = None,
) -> None:
    """Save a picture with a panel for each field, and the cells' outlines. Collective.

    A flat plane body is stretched, and the fine part of a graded plane mesh gets a close-up.

    Args:
        mesh: The mesh of the fields. In 3D its surface is drawn.
        fields: Lagrange functions by name, on the mesh or on the `source` of its polytopes.
            Vectors and tensors are shown by their norm.
        path: The file to write, such as "stress.png".
        displacement: Draw the body deformed by this, magnified if it is too small to see. The
            small gaps between cells are closed; an offset across a fault stays.
        title: A line above the panels.
        units: The units of any of the fields, by name.
        length_unit: The unit of the coordinates.

    Raises:
        InputError: If a field is of another mesh or space, or the displacement is no vector.

    Example:
        >>> import tempfile
        >>> from mpi4py import MPI
        >>> from dolfinx import fem, mesh
        >>> square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> heat = fem.Function(fem.functionspace(square, ("DG", 1)))
        >>> heat.interpolate(lambda x: 300 + x[0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plot_fields(square, {"T": heat}, f"{folder}/heat.png", units={"T": "K"})
    """
    if not fields:
        raise InputError("plot_fields needs at least one field.")
    source_fields = SourceFields(mesh)
    fields = source_fields.moved(fields)
    displacement = displacement if displacement is None else source_fields.moved_one(displacement)
    with collective(mesh.comm):
        check_fields(mesh, fields)
        if displacement is not None:
            check_fields(mesh, {"displacement": displacement})
            if displacement.ufl_shape != (dim := simplices_of(mesh).topology.dim,):
                raise InputError(f"The displacement must be a vector with {dim} components.")
    whole = Scene(mesh, displacement)
    scenes = [whole, *filter(None, [whole.close_up()])]
    pictures = {
        with_unit(f"|{name}|" if field.ufl_shape else name, (units or {}).get(name)): [
            scene.picture(field) for scene in scenes
        ]
        for name, field in fields.items()
    }
    note = None
    if displacement is not None:
        factor = whole.magnification
        note = "Deformed to scale" if factor == 1 else f"Displacement magnified {factor:g} times"
    with collective(mesh.comm):
        if mesh.comm.rank == 0:
            figure = _draw(scenes, pictures, length_unit, bool(title) + bool(note))
            if title:
                figure.suptitle(title, color=INK, fontsize=13, parse_math=False)
            if note:
                figure.supxlabel(note, color=INK, fontsize=9)
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, bbox_inches="tight", pad_inches=0.15)


def with_unit(label: str, unit: str | None) -> str:
    """Label a quantity.

    Args:
        label: Its name.
        unit: Its unit, if that is known.

    Returns:
        Such as "time (kyr)", or the name alone.
    """
    return f"{label} ({unit})" if unit else label


def _draw(
    scenes: Sequence[Scene], pictures: dict[str, list[NDArray]], unit: str | None, captions: int
) -> Figure:
    from matplotlib.figure import Figure

    whole, count = scenes[0], len(scenes) * len(pictures)
    ratio = whole.ratio
    in_pairs = ratio > 1.5 or count == 4 or len(scenes) == 2
    columns = min(count, 1 if ratio > 2.5 else 2 if in_pairs else 3)
    rows = -(-count // columns)
    width = 4 * ratio**0.5
    heights = [width / scenes[row * columns % len(scenes)].ratio for row in range(rows)]
    size = columns * (width + 1.5), sum(heights) + rows * (0.9 if unit else 0.7) + 0.35 * captions
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    places = iter(figure.add_gridspec(rows, columns, height_ratios=heights))
    shades = [np.nan_to_num(s.brightness).clip(0, 1) * (1 - _outlines(s)) for s in scenes]
    for name, views in pictures.items():
        colours, beyond = _colours(views)
        for scene, values, shade in zip(scenes, views, shades, strict=True):
            axes = figure.add_subplot(next(places))
            image = colours.to_rgba(values, bytes=True)
            image[..., :3] = image[..., :3] * shade[..., None]
            axes.imshow(image, extent=scene.window, origin="lower", interpolation="hanning")
            if scene.dim == 3:
                _directions(axes)
            else:
                _frame(axes, scene, unit)
            if len(scenes) > 1:
                _mark_close_up(axes, scene, scenes[1])
            label = name if scene is whole else f"{name}, close up"
            axes.set_title(label, color=INK, fontsize=11, parse_math=False)
            beside = axes.inset_axes((1 + 0.15 / width, 0.05, 0.13 / width, 0.9))
            bar = figure.colorbar(colours, cax=beside, extend=beyond)
            bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
            beside.yaxis.set_offset_position("left")
            beside.yaxis.get_offset_text().set(color=INK, fontsize=8)
            beside.tick_params(labelsize=8, colors=INK, length=2)
            beside.spines[:].set_visible(False)
    return figure


def _colours(views: Sequence[NDArray]) -> tuple[ScalarMappable, str]:
    """One scale for all views of a field, and the end of it that some values pass."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    finite = [values[np.isfinite(values)] for values in views if np.isfinite(values).any()]
    low = min((values.min() for values in finite), default=0.0)
    high = max((values.max() for values in finite), default=0.0)
    largest = max(-low, high)
    if high - low <= 1e-7 * largest:  # A constant: do not colour its round-off.
        margin = 0.05 * largest or 1.0
        return ScalarMappable(Normalize(low - 1.01 * margin, high + margin), "viridis"), "neither"
    if min(-low, high) > 0.1 * largest:
        return ScalarMappable(Normalize(-largest, largest), "RdBu_r"), "neither"
    # The peak at a corner or a fault's tip would leave all the rest in one colour.
    usual = max(np.quantile(values, 0.995) for values in finite)
    if 1e-3 < (usual - low) / (high - low) < 0.4:
        return ScalarMappable(Normalize(low, usual), "viridis"), "max"
    return ScalarMappable(Normalize(low, high), "viridis"), "neither"


def _outlines(scene: Scene) -> NDArray:
    """How much each pixel is darkened, where two cells meet or the surface has a crease."""
    from scipy.ndimage import uniform_filter

    cells, light = np.nan_to_num(scene.cells, nan=-0.5), scene.brightness
    edges = np.zeros(cells.shape, dtype=bool)
    for one, other in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        differ = (cells[one] != cells[other]) | (np.abs(light[one] - light[other]) > 0.04)
        edges[one] |= differ
        edges[other] |= differ
    # The lines fade where the cells are small, or they would hide the field.
    share = uniform_filter(edges.astype(np.float32), 81)
    return edges * np.interp(share, [0.05, 0.25, 0.8], [0.5, 0.2, 0.0])


def _directions(axes: Axes) -> None:
    axes.set_axis_off()
    line = {"arrowstyle": "-", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip("xyz", CAMERA[:2].T, strict=True):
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


def _frame(axes: Axes, scene: Scene, unit: str | None) -> None:
    from matplotlib.collections import LineCollection

    left, right, bottom, top = scene.window
    stretch = (right - left) / (top - bottom) / scene.ratio
    axes.set_aspect(stretch)
    axes.add_collection(
        LineCollection(list(scene.rest), colors="#8a8f98", linewidths=0.8, zorder=-1)
    )
    axes.use_sticky_edges = False
    axes.margins(0.015)
    axes.autoscale()
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize=8, colors=INK, length=2)
    axes.ticklabel_format(scilimits=(-3, 5))
    for name, axis, factor in ("x", axes.xaxis, 1 / stretch), ("y", axes.yaxis, stretch):
        axis.get_offset_text().set(color=INK, fontsize=8)
        remark = f"\nstretched {factor:.3g} times" if factor > 1.05 else ""
        if unit or remark:
            axis.set_label_text(with_unit(name, unit) + remark, color=INK, fontsize=8)


def _mark_close_up(axes: Axes, scene: Scene, close_up: Scene) -> None:
    """Draw the close-up's window on the whole, and keep the close-up to that window."""
    left, right, bottom, top = close_up.window
    if scene is not close_up:
        axes.fill(
            [left, right, right, left], [bottom, bottom, top, top], fill=False, color="r", lw=0.8
        )
    else:
        axes.set(xlim=(left, right), ylim=(bottom, top))
