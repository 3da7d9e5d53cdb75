"""All that holds a body, put together: its fixed unknowns, and the motions that stay free.

A `Body` makes one `Restraint`. A rigid motion that no support or term stops would make the matrix
singular, so it is either refused with an error, or *removed*. To remove it, one extra unknown is
fixed, its *pin*, and the mean of that motion is taken out of each solution.

On a curved side, the mesh's flat facets may brake a motion that the true body is free to make, as
a polygon is braked in a round socket. Such a motion is not removed, and gives a warning instead.
"""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.fixed import Supports, supported_facets
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody, check_freedoms
from wg_dolfinx.viscoelastic.supports.holds import Holder
from wg_dolfinx.viscoelastic.supports.sliding import Sliding


class Restraint:
    """How a body is held. Creation is collective.

    Args:
        site: The mesh, as conditions see it.
        cells: This rank's cells, in batches.
        supports: The prescribed displacements and velocities.
        sliding: How supports along the normal let the body slide along its curved sides.
        terms: The terms of the equations, such as springs, which may stop rigid motions too.
        rigid_motions: Whether to "remove" or to "refuse" the motions that nothing stops.

    Attributes:
        fixed: The unknowns that the supports and the pins fix.
        free: The rigid motions that nothing stops, with the means to remove them.

    Raises:
        InputError: If a free motion is refused, or cannot be removed.
    """

    def __init__(
        self,
        site: MeshSite,
        cells: Cells,
        supports: Sequence[Action],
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
        freedoms = sliding.freedoms(pieces, terms)
        for term in terms:
            term.check_free(freedoms, pieces.of_facet)
        check_freedoms(freedoms, rigid_motions)
        sliding.warn_of_friction(freedoms)
        self.free = FreeBody(site, cells, pieces.of_facet, freedoms)

        # The pins avoid the facets that have supports, where they can.
        pins = self.free.pins(supported=supported_facets(model, supports))
        self.fixed = Supports(model, supports, sliding, pins)

    def adjust(self, operators: list[Operator]) -> None:
        """Fit each batch's strain operator to the supports on curves, in place.

        The change makes a uniform pressure balance those supports. The body calls this once, just
        after it assembles the operators.
        """
        self._sliding.adjust_operators(self._cells, operators)
