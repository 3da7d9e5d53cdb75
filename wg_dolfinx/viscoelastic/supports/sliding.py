"""What the engine asks about supports that let a body slide along its boundary.

A support along the normal, such as `normal = 0`, should let a disc turn in its socket. The facets
of a mesh miss the true curve a little, so holding the normal motion at all their points would jam
the disc. The remedy depends on the shape of the facets. That for flat ones is in `faceted/`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.holds import Holder
from wg_dolfinx.viscoelastic.supports.rigid import Freedom


class Sliding(Protocol):
    """How the supports of one body hold its curved sides."""

    def freedoms(self, pieces: ConnectedPieces, terms: Sequence[Holder]) -> list[Freedom]:
        """The rigid motions of the true body that the supports and terms leave free. Collective.

        Args:
            pieces: The separate pieces of the mesh.
            terms: The terms of the equations, such as springs, which may hold the body too.
        """

    def warn_of_friction(self, freedoms: Sequence[Freedom]) -> None:
        """Warn wherever the mesh brakes a motion that the true body is free to make. Collective."""

    def adjust_projectors(self, facets: Mask, projectors: Floats) -> None:
        """Change, in place, what a support along the normal holds on curves.

        Args:
            facets: The support's facets.
            projectors: For each of them, the matrix that projects the facet's unknowns on what
                is held. As given, that is the normal component at every node.
        """

    def adjust_operators(self, cells: Cells, operators: list[Operator]) -> None:
        """Change the strain operators in place, so that a uniform pressure balances the supports.

        Args:
            cells: This rank's cells, in batches.
            operators: For each batch, the operator W that takes the displacement to its strain.
        """
