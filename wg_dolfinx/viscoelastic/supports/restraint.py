"""All that holds a body, put together: its fixed unknowns, and the motions that stay free."""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.faceted.sliding import Sliding
from wg_dolfinx.viscoelastic.supports.fixed import Supports, held_facets
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody
from wg_dolfinx.viscoelastic.supports.rigid import ConnectedParts, Holder


class Restraint:
    """How a body is held. Creation is collective.

    Args:
        site: The mesh, as conditions see it.
        cells: This rank's cells.
        actions: The supports.
        holders: The terms, such as springs, which may stop rigid motions too.
        rigid_motions: Whether to "remove" or to "refuse" the motions that nothing stops.

    Attributes:
        fixed: The unknowns that are fixed.
        free: The rigid motions that are removed.

    Raises:
        InputError: If a free motion is refused, or cannot be removed.
    """

    def __init__(
        self,
        site: MeshSite,
        cells: Cells,
        actions: Sequence[Action],
        holders: Sequence[Holder],
        rigid_motions: str,
    ) -> None:
        self._cells = cells
        sliding = Sliding(site, actions)
        self._lenses = sliding.lenses

        connected_parts = ConnectedParts(site.model)
        freedoms = connected_parts.freedoms(*sliding.holds(holders))
        for holder in holders:
            holder.check_free(freedoms, connected_parts.of_facet)
        self.free = FreeBody(site, cells, connected_parts, freedoms, rigid_motions)
        sliding.warn_of_friction()

        pins = self.free.pins(held_facets(actions, len(sliding.means)))
        self.fixed = Supports(site.model, actions, sliding, pins)

    def adjust(self, operators: list[Operator]) -> None:
        """Change W of each batch, in place, so that a uniform pressure balances the supports."""
        self._lenses.add_to(self._cells, operators)
