"""`plot_fields`: a picture of fields on the deformed body, made with no display.

A *scene* is one view of the body: the whole, or a close-up. It turns a field into a *picture*, an
array of the field's values by pixel. `draw_panels` makes the figure from those.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from dolfinx.fem import Function
from ufl.core.expr import Expr

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.output.fields import Field, FieldReader
from wg_dolfinx.output.labels import with_unit
from wg_dolfinx.output.panels import draw_panels
from wg_dolfinx.output.scene import Scene
from wg_dolfinx.polytopes import AnyMesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fields(
    mesh: AnyMesh,
    fields: Mapping[str, Field] | Field,
    path: str | os.PathLike[str] | None = None,
    *,
    displacement: Field | None = None,
    title: str | None = None,
    units: Mapping[str, str] | None = None,
    length_unit: str | None = None,
) -> Figure | None:
    """Draw a picture with a panel for each field, and the cells' outlines. Collective.

    A flat plane body is stretched, and the fine part of a graded plane mesh gets a close-up.

    Args:
        mesh: The mesh of the fields. In 3D its surface is drawn.
        fields: Fields by name, or one alone. A field is a `Function` or any other UFL with values
            in the cells, also of a submesh's parent or of the `source` of polytopes. It may be a
            function of the UFL coordinate x. Or it is an array with a number for each cell that
            this rank owns, as `WeakSpace.cell_integrals` gives. Vectors and tensors are shown by
            their norm. What is not finite stays blank.
        path: A file to write, such as "stress.png". By default none is.
        displacement: Draw the body deformed by this field, magnified if it is too small to see. A
            problem's own displacement has the small gaps between its cells closed, except across
            its faults. Any other function is drawn as it is, with all its jumps.
        title: A line above the panels.
        units: The units of any of the fields, by name.
        length_unit: The unit of the coordinates.

    Returns:
        The Matplotlib figure on rank 0, and `None` on the other ranks. A notebook shows it if it
        is the last value of a cell. Its `axes` are the panels. Pyplot does not know of it, so it
        needs no closing.

    Raises:
        InputError: If a field has no values in the cells of this mesh, as a trace, a form or a
            test function has none. Or if the displacement is no vector.

    Example:
        >>> from mpi4py import MPI
        >>> import ufl
        >>> from dolfinx.mesh import create_unit_square
        >>> square = create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> heat = 300 + ufl.SpatialCoordinate(square)[0] ** 2
        >>> figure = plot_fields(square, {"T": heat, "∇T": ufl.grad(heat)}, units={"T": "K"})
        >>> [panel.get_title() for panel in figure.axes]
        ['T (K)', '|∇T|']
    """
    if not isinstance(fields, Mapping):
        fields = {fields.name if isinstance(fields, Function) else "": fields}
    if not fields:
        raise InputError("plot_fields needs at least one field.")

    reader = FieldReader(mesh)
    expressions = reader.by_name(fields)
    if displacement is not None:
        displacement = reader.displacement(displacement)

    # Every rank helps to turn the fields into pixels, which end up on rank 0.
    whole = Scene(mesh, displacement)
    close_up = whole.close_up()
    scenes = [whole] if close_up is None else [whole, close_up]
    pictures = {}
    for name, field in expressions.items():
        label = _field_label(name, field, units or {})
        pictures[label] = [scene.picture(field) for scene in scenes]

    note = None if displacement is None else _magnification_note(whole.magnification)
    figure = None
    with collective(mesh.comm):
        if mesh.comm.rank == 0:
            figure = draw_panels(scenes, pictures, length_unit=length_unit, title=title, note=note)
            if path is not None:
                _save(figure, Path(path))
    return figure


def _save(figure: Figure, path: Path) -> None:
    from wg_dolfinx.figures import MARGIN

    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, bbox_inches="tight", pad_inches=MARGIN)


def _field_label(name: str, field: Expr, units: Mapping[str, str]) -> str:
    """Such as "T (K)". A vector or a tensor is shown by its norm, as in "|u| (m)"."""
    quantity = name
    if field.ufl_shape:
        quantity = f"|{name}|" if name else "Norm"
    return with_unit(quantity, units.get(name))


def _magnification_note(factor: float) -> str:
    if factor == 1:
        return "Deformed to scale"
    return f"Displacement magnified {factor:g} times"
