"""What a step asks of the supports, whether they hold facets or points.

A *held motion* is one number that the supports prescribe. First come this rank's fixed unknowns on
facets (fixed.py), and then all the constraints at points (point_supports.py). A *reaction* has the
force along each held motion, in the same order.

In parallel, a rank's *share* is its summand of a sum over the ranks. The two kinds differ in which
of the pair is shared, so that for both the product of motion and force is a share of the work:

                     motion      force
    fixed unknown    whole       a share
    constraint       a share     whole
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.supports.anchors import Statics
from wg_dolfinx.viscoelastic.supports.fixed import FixedUnknowns
from wg_dolfinx.viscoelastic.supports.point_supports import PointSupports


class Supports:
    """All the supports of a body. No method communicates.

    `anchor_moves` says how the anchored motions move the fixed unknowns, by motion and unknown.

    Attributes:
        fixed: The fixed unknowns on facets.
        points: The constraints at points.
        statics: What a solve needs to meet those constraints, or `None` if there are none.
        constraints: The fixed unknowns, as the solver of the traces takes them.
        size: The number of held motions.
        turning_moves: How each braked turn moves the anchors, by turn and held motion. It has no
            rows if there are constraints at points, since `statics` then sees to all anchors.
    """

    def __init__(
        self,
        fixed: FixedUnknowns,
        points: PointSupports,
        statics: Statics | None,
        anchor_moves: sparse.csr_array,
    ) -> None:
        self.fixed = fixed
        self.points = points
        self.statics = statics
        self.constraints = fixed.constraints
        self._num_fixed = len(fixed.constraints.fixed)
        self.size = self._num_fixed + points.count
        self.turning_moves = sparse.csr_array((0, self.size)) if points.count else anchor_moves

    def held_motions(self, motion: Motion) -> Floats:
        """The held motions of a displacement or a velocity."""
        on_facets = self.fixed.directions @ motion.trace
        if not self.points.count:
            return on_facets
        return np.concatenate([on_facets, self.points.rows @ motion.local])

    def displaced(self, motion: Motion) -> Floats:
        """The part of `held_motions` that displacements prescribe, and velocities do not."""
        on_facets = self.fixed.displaced @ motion.trace
        if not self.points.count:
            return on_facets
        return np.concatenate([on_facets, self.points.displaced @ motion.local])

    def prescribed(self, loading: Loading, role: str, sample: Floats) -> Floats | None:
        """The "displacement" or the "velocity" of the held motions in a sample. `None` is 0."""
        parts = [part for part in loading.parts if part.action.role == role]
        if not parts:
            return None

        on_traces = np.zeros(self.fixed.from_values.shape[1])
        at_points = np.zeros(self.points.count)
        for part in parts:
            values = part.vector(sample[part.columns])
            if part.action.contact:
                on_carriers = np.broadcast_to(values, part.domain.size)  # It may be a plain 0.
                at_points += self.points.prescribed(part.action, on_carriers)
            else:
                on_traces[part.domain.entries] += values
        return np.concatenate([self.fixed.from_values @ on_traces, at_points])

    def split(self, reaction: Floats) -> tuple[Floats, Floats]:
        """The part of a reaction at the fixed unknowns, and that at the points."""
        return reaction[: self._num_fixed], reaction[self._num_fixed :]

    def force_on_traces(self, reaction: Floats) -> Floats:
        """This rank's share of the force of the supports of facets, as a trace vector."""
        return reaction[: self._num_fixed] @ self.fixed.directions

    def subtract_force_on_cells(self, reaction: Floats, force: Floats) -> None:
        """Subtract the force of the supports at points from a local vector, in place."""
        if self.points.count:
            force -= reaction[self._num_fixed :] @ self.points.rows

    def force_at_points(self, reaction: Floats) -> Floats:
        """The force of the supports at points, by point and axis. It is alike on all ranks."""
        return self.points.forces(reaction[self._num_fixed :])

    def reaction_of(self, on_traces: Floats, at_points: Floats) -> Floats:
        """The inverse of `force_on_traces` and `force_at_points`."""
        # Both matrices have orthonormal rows, so their transposes are their inverses.
        on_facets = self.fixed.directions @ on_traces
        return np.concatenate([on_facets, self.points.directions @ at_points.ravel()])
