"""Warnings for a fault that is given by a condition, if the mesh's facets follow it only in part.

Only whole facets can slip. So a fault such as "y == 2 * x and x < 1" loses any part of it that cuts
through cells, and any part that covers only a piece of a facet. Both functions are collective.
"""

from __future__ import annotations

import numpy as np
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.cases.formulas.conditions import holds
from wg_dolfinx.cases.formulas.expressions import PlaceCondition
from wg_dolfinx.cases.formulas.surfaces import FieldsAt, crossings
from wg_dolfinx.errors import collective, warn
from wg_dolfinx.viscoelastic.terms.fault.ends import warn_of_ends


def warn_of_cut_cells(
    mesh: Mesh, fault: PlaceCondition, tolerance: float, fields_at: FieldsAt
) -> None:
    """Warn if the fault cuts through cells, as a dipping plane often does in a graded mesh.

    Args:
        mesh: The simplices.
        fault: The condition that holds on the fault.
        tolerance: A point within this distance of the fault lies on it.
        fields_at: Gives the values, at some points, of any data that the condition names.
    """
    with collective(mesh.comm):  # The data may fail to cover the points of one rank alone.
        cut_points = crossings(
            fault.tree,
            nodes=mesh.geometry.x,
            cells=mesh.geometry.dofmaps[0],
            tolerance=tolerance,
            fields_at=fields_at,
        )

    message = None
    if len(cut_points):
        example = cut_points[0, : mesh.topology.dim]
        example = np.where(abs(example) > tolerance, example, 0)  # Round-off shows as 0.
        message = (
            f"The mesh follows only a part of {fault.text!r}. The rest cuts through cells, "
            f"as at ({', '.join(f'{x:g}' for x in example)}), and does not slip. Put facets "
            "along all of the fault, or end it sooner."
        )
    warn(mesh.comm, message)  # Every rank warns, if any rank has a message.


def warn_of_ends_within_facets(
    mesh: Mesh,
    fault: PlaceCondition,
    tolerance: float,
    fields_at: FieldsAt,
    *,
    vertices: Floats,
    slips: Mask,
) -> None:
    """Warn if the fault ends within facets, so that those which slip cover too little of it.

    Args:
        mesh: The simplices.
        fault: The condition that holds on the fault.
        tolerance: A point within this distance of the fault lies on it.
        fields_at: Gives the values, at some points, of any data that the condition names.
        vertices: The inner facets that this rank owns, by facet, vertex and axis.
        slips: Whether each of those facets was chosen to slip.
    """

    def is_on_fault(x: Floats) -> Mask:
        # `x` is by axis and point. `holds` wants groups of points, so each point is a group of one.
        points = x.T[:, None]
        return holds(fault.tree, points, tolerance, fields_at(points))

    warn_of_ends(mesh.comm, f"the fault {fault.text!r}", vertices, slips, locator=is_on_fault)
