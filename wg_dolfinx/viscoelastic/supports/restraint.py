"""All that holds a body, put together: its fixed unknowns, and the motions that stay free.

A `Body` makes one `Restraint`. A rigid motion that no support or term stops would make the matrix
singular, so it is either refused with an error, or *removed*. To remove it, one extra unknown is
fixed, its *pin*, and the mean of that motion is taken out of each solution. A motion that only
supports at points stop gets such an unknown too, its *anchor* (anchors.py).

On a curved side, the mesh's flat facets may brake a motion that the true body is free to make, as
a polygon is braked in a round socket. Such a motion is removed too, by
`step/braked_turns.py`. It leaves the matrix nearly singular, so it also gets an anchor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.agreement import Agreements
from wg_dolfinx.viscoelastic.supports.anchors import anchored_motions, statics_of
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.fixed import FixedUnknowns, supported_facets
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody, check_freedoms
from wg_dolfinx.viscoelastic.supports.holds import Holder
from wg_dolfinx.viscoelastic.supports.point_supports import PointSupports
from wg_dolfinx.viscoelastic.supports.sliding import Sliding
from wg_dolfinx.viscoelastic.supports.supports import Supports


class Restraint:
    """How a body is held. Creation is collective.

    Args:
        site: The mesh, as conditions see it.
        cells: This rank's cells, in batches.
        supports: The displacements and velocities that are prescribed on whole facets.
        at_points: Those that are prescribed at points.
        agreements: It takes note of the supports that hold one point alike.
        sliding: How supports along the normal let the body slide along its curved sides.
        terms: The terms of the equations, such as springs, which may stop rigid motions too.
        rigid_motions: Whether to "remove" or to "refuse" the motions that nothing stops.

    Attributes:
        supports: The unknowns that the supports and the pins fix, and the constraints at points.
        free: The rigid motions that nothing stops, with the means to remove them.

    Raises:
        InputError: If a free motion is refused, or cannot be removed.
    """

    def __init__(
        self,
        site: MeshSite,
        cells: Cells,
        supports: Sequence[Action],
        at_points: Sequence[Action],
        agreements: Agreements,
        sliding: Sliding,
        terms: Sequence[Holder],
        rigid_motions: str,
    ) -> None:
        model = site.model
        self._cells = cells
        self._sliding = sliding

        # Each connected piece of the mesh has its own rigid motions. `freedoms` lists those that
        # nothing stops. A term refuses one that it acts on without stopping it, as gravity may.
        pieces = ConnectedPieces(model)
        points = PointSupports(
            site, cells, pieces, at_points, on_facets=supports, agreements=agreements
        )
        freedoms = sliding.freedoms(pieces, terms, points.holds)
        for term in terms:
            term.check_free(freedoms, pieces.of_facet)
        check_freedoms(freedoms, rigid_motions)
        sliding.warn_of_friction()
        self.free = FreeBody(site, cells, pieces, freedoms)

        if points.count:
            without_points = sliding.freedoms(pieces, terms, at_points=[])
            anchored = anchored_motions(without_points, freedoms, bool(terms))
        else:
            anchored = [replace(each, exact=True) for each in freedoms if not each.exact]
        # To the solver, the anchored motions are free too. Their pins are the anchors.
        loose = FreeBody(site, cells, pieces, anchored + freedoms)
        # The pins avoid the facets that have supports, where they can.
        pins = loose.pins(supported=supported_facets(model, supports))
        fixed = FixedUnknowns(model, supports, sliding, pins)

        motions = _as_traces(model, loose, len(anchored))
        moves = motions[:, pins] @ fixed.from_values[:, pins].T  # (motion, fixed unknown)
        statics = None
        if points.count:
            statics = statics_of(model.comm, points, anchored, motions, moves, bool(terms))
        self.supports = Supports(fixed, points, statics, moves)

    def adjust(self, operators: list[Operator]) -> None:
        """Fit each batch's strain operator to the supports on curves, in place.

        The change makes a uniform pressure balance those supports. The body calls this once, just
        after it assembles the operators.
        """
        self._sliding.adjust_operators(self._cells, operators)


def _as_traces(model: Model, loose: FreeBody, count: int) -> sparse.csr_array:
    """The first few motions of a free body, by motion and entry of a trace vector."""
    if not count:
        return sparse.csr_array((0, model.trace_dofs.size))
    # The equations keep the traces at rest on facets with no area, as on an axis of revolution.
    has_area = np.repeat(~model.weightless, model.trace_dofs.shape[1])
    return loose.on_facets.displacements[:count] @ sparse.diags_array(has_area.astype(float))
