"""`plot_fields`: a picture of fields on the deformed body, made with no display.

A *scene* is one view of the body: the whole, or a close-up. It turns a field into a *picture*, an
array of the field's values by pixel. `draw_panels` makes the figure from those.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from dolfinx.fem import Function

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.output.joining import joined
from wg_dolfinx.output.labels import with_unit
from wg_dolfinx.output.panels import draw_panels
from wg_dolfinx.output.sampling import check_fields
from wg_dolfinx.output.scene import Scene
from wg_dolfinx.output.source_fields import SourceFields
from wg_dolfinx.polytopes import AnyMesh, simplices_of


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
        displacement: Draw the body deformed by this, magnified if it is too small to see. A
            problem's own displacement has the small gaps between its cells closed, except across
            its faults. Any other function is drawn as it is, with all its jumps.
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

    # Fields on the mesh that polytopes were made from are interpolated onto the polytopes.
    source_fields = SourceFields(mesh)
    fields = source_fields.moved(fields)
    if displacement is not None:
        # `joined` closes the gaps between cells. It comes first, as the move forgets the faults.
        displacement = source_fields.moved_one(joined(displacement))
    with collective(mesh.comm):
        check_fields(mesh, fields)
        if displacement is not None:
            _check_displacement(mesh, displacement)

    # Every rank helps to turn the fields into pixels, which end up on rank 0.
    whole = Scene(mesh, displacement)
    close_up = whole.close_up()
    scenes = [whole] if close_up is None else [whole, close_up]
    pictures = {}
    for name, field in fields.items():
        label = _field_label(name, field, units or {})
        pictures[label] = [scene.picture(field) for scene in scenes]

    note = None if displacement is None else _magnification_note(whole.magnification)
    with collective(mesh.comm):
        if mesh.comm.rank == 0:
            figure = draw_panels(scenes, pictures, length_unit=length_unit, title=title, note=note)
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, bbox_inches="tight", pad_inches=0.15)


def _check_displacement(mesh: AnyMesh, displacement: Function) -> None:
    check_fields(mesh, {"displacement": displacement})
    dim = simplices_of(mesh).topology.dim
    if displacement.ufl_shape != (dim,):
        raise InputError(f"The displacement must be a vector with {dim} components.")


def _field_label(name: str, field: Function, units: Mapping[str, str]) -> str:
    """Such as "T (K)". A vector or a tensor is shown by its norm, as in "|u| (m)"."""
    quantity = f"|{name}|" if field.ufl_shape else name
    return with_unit(quantity, units.get(name))


def _magnification_note(factor: float) -> str:
    if factor == 1:
        return "Deformed to scale"
    return f"Displacement magnified {factor:g} times"
