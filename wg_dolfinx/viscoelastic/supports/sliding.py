"""What the engine asks about supports that let a body slide along its boundary.

A support along the normal, such as `normal = 0`, should let a disc turn in a circular hole. That
disc is the *true body*: the one with the smooth curves that the mesh stands for. The facets miss
those curves a little, so holding the normal motion at all their points would jam the disc.

The remedy is to hold less on a curve, so that the turn stays free, and then to make the strain
agree with what is held. Flat facets hold only their mean normal motion (`faceted/sliding.py`).
That is the only implementation. Facets that are not flat would need their own, which must choose
what to hold so as to meet the same contract.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.holds import Hold, Holder
from wg_dolfinx.viscoelastic.supports.rigid import Freedom


class Sliding(Protocol):
    """How the supports of one body hold its curved sides.

    `Restraint`, in `restraint.py`, has the methods called in this order:

    1. `freedoms`, with the supports at points, and later without them if there are any.
    2. `warn_of_friction`, unless the freedoms were refused as an error.
    3. `adjust_projectors`, by `fixed.py`, perhaps several times for each support along the normal.
    4. `adjust_operators`, on operators that have not been adjusted yet.
    """

    def freedoms(
        self, pieces: ConnectedPieces, terms: Sequence[Holder], at_points: Sequence[Hold]
    ) -> list[Freedom]:
        """The rigid motions of the true body that the supports and terms leave free. Collective.

        Return a basis of them, the same on every rank: one `Freedom` for each independent motion
        of each piece. Set its `exact` only if the discrete equations leave that motion free too.

        Args:
            pieces: The separate pieces of the mesh.
            terms: The terms of the equations, such as springs, which may hold the body too.
            at_points: What the supports at points hold.
        """

    def warn_of_friction(self) -> None:
        """Warn wherever the mesh brakes a motion that the true body is free to make. Collective."""

    def adjust_projectors(self, facets: Mask, projectors: Floats) -> None:
        """Change, in place, what a support along the normal holds on curves.

        Args:
            facets: The support's facets, as a mask of the local ones.
            projectors: By facet, unknown and unknown, with one matrix P for each true entry of
                the mask, in order. A facet's unknown is numbered node × dim + axis. The support
                prescribes P u. On entry, P keeps the normal component at every node. On exit, it
                must still be an orthogonal projector (P = Pᵀ = P²), on what is to be held. Leave
                it alone on a facet that stands for no curve.
        """

    def adjust_operators(self, cells: Cells, operators: list[Operator]) -> None:
        """Change the strain operators in place, so that a uniform pressure balances the supports.

        In a virtual motion v, a uniform pressure p does the work -p ∫ tr(W v) in the cells. The
        reactions can balance that only if it is 0 for every v that the supports allow. As given,
        W makes the integral equal ∮ v · n over the mesh's facets. If a support holds some other
        measure of the normal motion, a force is left over, and drives a false motion. So on exit,

            Σ over cells of ∫ tr(W v) = Σ over boundary facets of q(v),

        where q is ∫ v · n with the same corrections as in `adjust_projectors`, so that P v = 0
        implies q(v) = 0. The strain of a linear field must stay exact.

        Args:
            cells: This rank's cells, in batches.
            operators: For each batch, the operator W that takes the displacement to its strain.
        """
