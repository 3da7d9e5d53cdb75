"""Find the rigid motions that the true body is free to make, from holds on its flat facets.

A *hold* is some points, with the directions in which they are held. Its *resistance* is a small
matrix K for each connected *piece* of the mesh: for the coefficients c of a rigid motion, cᵀ K c is
the sum of the squared displacements along the held directions.

A disc can turn in its socket, but the polygon of its mesh cannot. So a hold along the normals of a
curve is counted only at the facets' middles, where a facet's normal is nearly the curve's. A motion
that such holds leave free is free in the true body. It is *exact* if the discrete equations leave
it free too. Otherwise the facets brake it as friction would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.supports.connected_parts import ConnectedParts
from wg_dolfinx.viscoelastic.supports.faceted.curves import FacetedCurves
from wg_dolfinx.viscoelastic.supports.holds import Hold
from wg_dolfinx.viscoelastic.supports.rigid import Freedom

# The share of the largest resistance that the round-off of the arithmetic explains.
_ROUND_OFF = 1e-13
# The share of the resistance on curves that coordinates written with six digits explain.
_SIX_DIGITS = 1e-8
# In 3D, the normal at a facet's middle may miss the curve's by this share of the angle between
# neighbouring facets.
_NORMAL_MISS = 0.35
# The size up to which a coefficient is mere error, when an exact motion is named, ...
_EXACT_BLUR = 1e-4
# ... and when one is named that the facets brake.
_BRAKED_BLUR = 0.1


class _Split(NamedTuple):
    """Two sets of orthonormal motions, each by coefficient and motion."""

    free: Floats
    resisted: Floats


class FreedomFinder:
    """Add every hold to it, and then ask for the `freedoms`. The `add` methods are collective.

    Args:
        model: The mesh and its geometry.
        parts: Its pieces.
        curves: Which of its facets stand for curves.
    """

    def __init__(self, model: Model, parts: ConnectedParts, curves: FacetedCurves) -> None:
        self._model = model
        self._parts = parts
        self._curves = curves

        # Four resistances, each by piece, coefficient and coefficient.
        shape = (parts.count, parts.num_coefficients, parts.num_coefficients)
        self._firm = np.zeros(shape)  # Of the holds that are the same on the true body.
        self._on_curves = np.zeros(shape)  # Of the holds at the middles of a curve's facets.
        self._slack = np.zeros(shape)  # How much of `_on_curves` the normals' errors may explain.
        self._friction = np.zeros(shape)  # Of the holds that only the flat facets add.

    def add_firm(self, hold: Hold) -> None:
        """Add a hold whose directions do not depend on the facets, such as `x = 0`."""
        self._firm += self._parts.resistance(hold)

    def add_along_facets(self, hold: Hold, rubs: bool) -> None:
        """Add a hold whose directions may be the facets' normals.

        Args:
            hold: It holds the vertices of its facets.
            rubs: Whether the discrete equations resist a turn along a curve there.
        """
        is_curved = self._curves.approximate
        self.add_firm(hold.among(~is_curved))

        curved = hold.among(is_curved)
        at_middles = Hold(curved.facets, self._middles(curved.facets), curved.directions)
        self._on_curves += self._parts.resistance(at_middles)
        self._add_slack(curved.facets)
        if rubs:
            self._friction += self._parts.resistance(curved)

    def add_flows(self, facets: Indices, flow_weights: Floats) -> None:
        """Add facets on a curve that hold only the flow through them.

        Args:
            facets: The facets.
            flow_weights: The weights that give the flow from the motion at a facet's nodes, by
                facet, node and axis.
        """
        reference_nodes = self._model.space.trace.element.basix_element.points
        nodes = self._model.mapping.facets.positions(reference_nodes, facets)
        motions = self._parts.motions_at(facets, nodes)  # (facet, node, axis, coefficient)
        flows = np.einsum("fni,fnic->fc", flow_weights, motions)

        by_facet = flows[:, :, None] * flows[:, None, :]
        self._on_curves += self._parts.sum_by_piece(by_facet, facets)
        self._add_slack(facets)

    def _add_slack(self, facets: Indices) -> None:
        """Allow for normals that miss the curve's, by a small angle in any direction."""
        if self._model.dim == 2:
            return  # The normal at a chord's middle is that of its circle.
        misses = _NORMAL_MISS * self._curves.bends.angles[facets]
        directions = np.square(misses)[:, None, None] * np.eye(3)
        self._slack += self._parts.resistance(Hold(facets, self._middles(facets), directions))

    def _middles(self, facets: Indices) -> Floats:
        return self._model.mapping.facets.centres(facets)[:, None]

    def freedoms(self) -> list[Freedom]:
        """The motions that the holds leave free in the true body, piece by piece."""
        freedoms = []
        for piece in range(self._parts.count):
            firm = self._firm[piece]
            on_curves = self._on_curves[piece]
            noise = _ROUND_OFF * np.linalg.eigvalsh(firm + on_curves)[-1]
            curve_noise = noise + _SIX_DIGITS * on_curves.trace()

            # Narrow the motions down. A body of revolution has only one to begin with.
            motions = self._model.geometry.rigid(np.eye(self._parts.num_coefficients))
            motions = _split(motions, firm, noise).free
            motions = _split(motions, on_curves, curve_noise, self._slack[piece]).free

            exact, braked = _split(motions, on_curves + self._friction[piece], curve_noise)
            freedoms += self._parts.freedoms(piece, exact, _EXACT_BLUR, exact=True)
            freedoms += self._parts.freedoms(piece, braked, _BRAKED_BLUR, exact=False)
        return freedoms


def _split(
    motions: Floats, resistance: Floats, noise: float, slack: Floats | None = None
) -> _Split:
    """Split the span of some motions into those that are hardly resisted, and the rest.

    Args:
        motions: Orthonormal motions, by coefficient and motion.
        resistance: The matrix K.
        noise: A motion is free if its cᵀ K c is no more than this.
        slack: A matrix S, if the limit for each motion is to be raised by its cᵀ S c.
    """
    resistances, mixtures = np.linalg.eigh(motions.T @ resistance @ motions)
    principal = motions @ mixtures

    limits = np.full(len(resistances), noise)
    if slack is not None:
        limits += np.diag(principal.T @ slack @ principal)
    is_free = resistances <= limits
    return _Split(free=principal[:, is_free], resisted=principal[:, ~is_free])
