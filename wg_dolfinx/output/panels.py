"""The Matplotlib figure of `plot_fields`: a grid of panels, each with its colour bar.

A *scene* is one view of the body: the whole, or a close-up. Each field has a panel for each scene.
A scene's `window` is the rectangle that it shows. Its `aspect_ratio` is the panel's width over its
height, which differs from the window's own where a slender body is stretched.

The fields arrive as *pictures*, which are arrays of their values by row and column of pixels.
This runs on one rank. Matplotlib is slow to import, so it is imported only when it is needed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.output.colours import colour_scale, shading
from wg_dolfinx.output.framing import Window
from wg_dolfinx.output.labels import with_unit
from wg_dolfinx.output.scene import CAMERA, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_INK = "#33373d"
_GREY = "#8a8f98"

# Sizes in inches. A panel of the whole body has the area of a square with this side.
_PANEL_SIDE = 4
_BAR_GAP = 0.15
_BAR_WIDTH = 0.13
# Room in inches: beside a panel, above and below it, and for the figure's title or note.
_ROOM_BESIDE = 1.5
_ROOM_WITH_AXIS_LABEL = 0.9
_ROOM_WITHOUT_AXIS_LABEL = 0.7
_ROOM_FOR_CAPTION = 0.35

# Panels with more than this width over height stand one in a row.
_VERY_WIDE = 2.5
# Panels with more than this width over height stand two in a row.
_WIDE = 1.5
# An axis that is stretched by more than this factor says so.
_NOTICEABLE_STRETCH = 1.05
# The length of the small axes in the corner of a 3D panel, in typographic points.
_TRIPOD_LENGTH = 26


class _Layout(NamedTuple):
    """The grid of the panels. Sizes are in inches."""

    num_columns: int
    panel_width: float
    row_heights: list[float]


def draw_panels(
    scenes: Sequence[Scene],
    pictures: Mapping[str, Sequence[Floats]],
    length_unit: str | None,
    title: str | None,
    note: str | None,
) -> Figure:
    """Make the figure.

    Args:
        scenes: The whole body, and then its close-up if it has one.
        pictures: By the label of each field, its picture in each scene.
        length_unit: The unit of the coordinates.
        title: A line above the panels.
        note: A line below them.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    layout = _layout(scenes, num_panels=len(scenes) * len(pictures))
    figure = _empty_figure(layout, length_unit, title, note)
    grid = figure.add_gridspec(
        len(layout.row_heights), layout.num_columns, height_ratios=layout.row_heights
    )
    places = iter(grid)
    # For each scene, a factor on each pixel's colour, which adds the light and the cells' outlines.
    shades = [shading(scene.cells, scene.brightness) for scene in scenes]

    for label, field_pictures in pictures.items():
        scale = colour_scale(field_pictures)  # A field has the same colours in all its scenes.
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colour_map)
        for scene, picture, shade in zip(scenes, field_pictures, shades, strict=True):
            axes = figure.add_subplot(next(places))
            image = colours.to_rgba(picture, bytes=True)  # (row, column, RGBA)
            image[..., :3] = image[..., :3] * shade[..., None]
            axes.imshow(image, extent=scene.window, origin="lower", interpolation="hanning")
            _label_panel(axes, label, scene, scenes, length_unit)
            _add_colour_bar(axes, colours, scale.cuts_off_peak, layout.panel_width)
    return figure


def _layout(scenes: Sequence[Scene], num_panels: int) -> _Layout:
    """Arrange the panels. A field and its close-up stand side by side, and four make a square."""
    aspect_ratio = scenes[0].aspect_ratio
    has_close_up = len(scenes) == 2
    if aspect_ratio > _VERY_WIDE:
        most_columns = 1
    elif aspect_ratio > _WIDE or has_close_up or num_panels == 4:
        most_columns = 2
    else:
        most_columns = 3
    num_columns = min(num_panels, most_columns)

    # This width gives a panel of the whole body the area of the square. A close-up is as wide.
    panel_width = _PANEL_SIDE * aspect_ratio**0.5

    # The panels take the scenes in turn, and a row is as high as its first panel.
    row_heights = []
    for row in range(math.ceil(num_panels / num_columns)):
        first_panel = row * num_columns
        scene = scenes[first_panel % len(scenes)]
        row_heights.append(panel_width / scene.aspect_ratio)
    return _Layout(num_columns, panel_width, row_heights)


def _empty_figure(
    layout: _Layout, length_unit: str | None, title: str | None, note: str | None
) -> Figure:
    """A figure with its captions, and with room for the panels."""
    from wg_dolfinx.figures import NotebookFigure

    room_per_row = _ROOM_WITH_AXIS_LABEL if length_unit else _ROOM_WITHOUT_AXIS_LABEL
    captions = [caption for caption in (title, note) if caption]
    width = layout.num_columns * (layout.panel_width + _ROOM_BESIDE)
    height = sum(layout.row_heights) + len(layout.row_heights) * room_per_row
    height += len(captions) * _ROOM_FOR_CAPTION

    figure = NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")
    if title:
        figure.suptitle(title, color=_INK, fontsize=13, parse_math=False)
    if note:
        figure.supxlabel(note, color=_INK, fontsize=9)
    return figure


def _label_panel(
    axes: Axes, label: str, scene: Scene, scenes: Sequence[Scene], length_unit: str | None
) -> None:
    """Add the coordinates and the title to the panel that shows `scene`, one of `scenes`."""
    if scene.dim == 3:
        _draw_tripod(axes)
    else:
        _draw_boundary_at_rest(axes, scene)
        _label_plane_axes(axes, scene, length_unit)

    window = scene.window
    is_close_up = scene is not scenes[0]
    if is_close_up:
        # The boundary at rest may have widened the view, so it is cut back to the window.
        axes.set(xlim=(window.left, window.right), ylim=(window.bottom, window.top))
        label = f"{label}, close up" if label else "Close up"
    elif len(scenes) > 1:
        _outline_close_up(axes, scenes[1].window)
    axes.set_title(label, color=_INK, fontsize=11, parse_math=False)


def _draw_tripod(axes: Axes) -> None:
    """Show the directions of x, y and z in the lower left corner, in place of the axes."""
    axes.set_axis_off()
    line = {"arrowstyle": "-", "color": _INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    # The first two rows of `CAMERA` are the screen's right and up, in the body's coordinates.
    directions_on_screen = CAMERA[:2].T
    for name, direction in zip("xyz", directions_on_screen, strict=True):
        axes.annotate(
            name,
            xy=(-0.04, 0),
            xycoords="axes fraction",
            xytext=_TRIPOD_LENGTH * direction,
            textcoords="offset points",
            arrowprops=line,
            color=_INK,
            fontsize=8,
            ha="center",
            va="center",
        )


def _draw_boundary_at_rest(axes: Axes, scene: Scene) -> None:
    """Draw the undeformed boundary behind the body, and widen the view to hold both.

    If the body is not drawn displaced, `boundary_at_rest` has no edges.
    """
    from matplotlib.collections import LineCollection

    edges = LineCollection(list(scene.boundary_at_rest), colors=_GREY, linewidths=0.8, zorder=-1)
    axes.add_collection(edges)
    axes.use_sticky_edges = False  # An image would otherwise allow no margin.
    axes.margins(0.015)
    axes.autoscale()


def _label_plane_axes(axes: Axes, scene: Scene, length_unit: str | None) -> None:
    """Set the scales of x and y, and say if one is stretched."""
    # How much longer a unit of y is drawn than a unit of x.
    y_stretch = scene.window.aspect_ratio / scene.aspect_ratio
    axes.set_aspect(y_stretch)
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize=8, colors=_INK, length=2)
    axes.ticklabel_format(scilimits=(-3, 5))

    for name, axis, stretch in [("x", axes.xaxis, 1 / y_stretch), ("y", axes.yaxis, y_stretch)]:
        axis.get_offset_text().set(color=_INK, fontsize=8)
        remark = f"\nstretched {stretch:.3g} times" if stretch > _NOTICEABLE_STRETCH else ""
        if length_unit or remark:
            axis.set_label_text(with_unit(name, length_unit) + remark, color=_INK, fontsize=8)


def _outline_close_up(axes: Axes, window: Window) -> None:
    """On the panel of the whole body, mark the part that the close-up shows."""
    x = [window.left, window.right, window.right, window.left]
    y = [window.bottom, window.bottom, window.top, window.top]
    axes.fill(x, y, fill=False, color="r", lw=0.8)


def _add_colour_bar(
    axes: Axes, colours: ScalarMappable, cuts_off_peak: bool, panel_width: float
) -> None:
    """Put a bar to the right of a panel. It ends in an arrow if some values lie above it."""
    # An inset is placed by its left, bottom, width and height, as shares of the panel.
    left = 1 + _BAR_GAP / panel_width
    bar_axes = axes.inset_axes((left, 0.05, _BAR_WIDTH / panel_width, 0.9))
    bar = axes.figure.colorbar(colours, cax=bar_axes, extend="max" if cuts_off_peak else "neither")
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    bar_axes.yaxis.set_offset_position("left")
    bar_axes.yaxis.get_offset_text().set(color=_INK, fontsize=8)
    bar_axes.tick_params(labelsize=8, colors=_INK, length=2)
    bar_axes.spines[:].set_visible(False)
