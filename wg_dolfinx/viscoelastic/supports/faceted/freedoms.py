"""Find the rigid motions that the true body is free to make, from holds on its flat facets.

A rigid motion is a vector c of *coefficients*: the translations, and then the rotations. A *hold*
is some points, with the directions in which they are held. Its *resistance* is a small matrix K for
each connected *piece* of the mesh, such that cᵀ K c is the sum of the squared displacements along
the held directions. So the free motions are the null space of the sum of all resistances.

A disc can turn in its socket, but the polygon of its mesh cannot. So a hold along the normals of a
curve is counted only at the facets' middles, where a facet's normal is nearly the curve's. A motion
that such holds leave free is free in the true body. It is *exact* if the discrete equations leave
it free too. Otherwise it is *braked*: the facets resist it as friction would.

`FreedomFinder` keeps four sums of resistances:

- `firm`: the holds that are the same on the mesh and on the true body, such as a clamp;
- `on_curves`: the holds along the normals of curves, at the facets' middles;
- `slack`: what the errors of those normals alone could add to `on_curves`;
- `friction`: the holds on curves as the discrete equations feel them, at the vertices.

It judges a motion c of length 1 by them. Here `noise` allows for round-off, and `curve_noise` also
for rounded coordinates.

    free in the true body:  cᵀ firm c ≤ noise,  and  cᵀ on_curves c ≤ curve_noise + cᵀ slack c
    exact, if also:         cᵀ (on_curves + friction) c ≤ curve_noise

A `Hold` has three fields: its `facets`; the held `points`, by facet, point and axis; and the
`directions`, by facet, axis and axis. The last is the sum of d dᵀ over the held unit directions d,
so a clamp has the identity. `hold.among(mask)` is its part on some facets. Resistances are summed
over the ranks, so every rank finds the same freedoms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.faceted.curves import FacetedCurves
from wg_dolfinx.viscoelastic.supports.holds import Hold
from wg_dolfinx.viscoelastic.supports.rigid import Freedom

# The share of the largest resistance that the round-off of the arithmetic explains.
_ROUND_OFF = 1e-13
# The share of the resistance on curves that coordinates written with six digits explain. It allows
# for normals that are off by 1e-4, since a resistance is a square.
_SIX_DIGITS = 1e-8
# In 3D, the normal at a facet's middle may miss the curve's by this share of the angle between
# neighbouring facets.
_NORMAL_MISS = 0.35
# When a motion is named, a coefficient up to this size counts as 0. An exact motion is known as
# well as the coordinates are, but a braked one only as well as the facets' normals.
_EXACT_BLUR = 1e-4
_BRAKED_BLUR = 0.1


class _Split(NamedTuple):
    """Two sets of orthonormal motions, each by coefficient and motion."""

    free: Floats
    resisted: Floats


class FreedomFinder:
    """Add every hold to it, and then ask for the `freedoms`. The `add` methods are collective.

    Args:
        model: The mesh and its geometry.
        pieces: The connected pieces of the mesh, which turn a hold into its resistances.
        curves: Which of its facets stand for curves.
    """

    def __init__(self, model: Model, pieces: ConnectedPieces, curves: FacetedCurves) -> None:
        self._model = model
        self._pieces = pieces
        self._curves = curves

        # Four sums of resistances, each by piece, coefficient and coefficient.
        shape = (pieces.count, pieces.num_coefficients, pieces.num_coefficients)
        # The holds that are the same on the mesh and on the true body.
        self._firm = np.zeros(shape)
        # The holds on curves, counted at the facets' middles.
        self._on_curves = np.zeros(shape)
        # How large `_on_curves` could be for a free motion, just from the errors of the normals.
        self._slack = np.zeros(shape)
        # The holds on curves, counted at the vertices, as the discrete equations feel them.
        self._friction = np.zeros(shape)

    def add_firm(self, hold: Hold) -> None:
        """Add a hold whose directions do not depend on the facets, such as `x = 0`."""
        self._firm += self._pieces.resistance(hold)

    def add_along_facets(self, hold: Hold) -> None:
        """Add a hold whose directions may be the facets' normals. Its points are their vertices."""
        is_curved = self._curves.approximate  # A mask of the facets that stand for a curve.
        self.add_firm(hold.among(~is_curved))

        curved = hold.among(is_curved)
        # The same hold counts twice: at the middles for the true body, and at the vertices, which
        # are its own points, for the friction of the mesh.
        at_middles = Hold(curved.facets, self._middles(curved.facets), curved.directions)
        self._on_curves += self._pieces.resistance(at_middles)
        self._add_slack(curved.facets)
        self._friction += self._pieces.resistance(curved)

    def add_flows(self, facets: Indices, flow_weights: Floats) -> None:
        """Add facets on a curve that hold only their *flow*, the mean of their normal motion.

        That is how `normal = 0` is imposed on a curve, so as not to jam the disc. The discrete
        equations feel only this mean, like the true body, so it adds no friction.

        Args:
            facets: The facets.
            flow_weights: The weights that give the flow from the motion at a facet's nodes, by
                facet, node and axis.
        """
        reference_nodes = self._model.space.trace.element.basix_element.points
        nodes = self._model.mapping.facets.positions(reference_nodes, facets)
        motions = self._pieces.motions_at(facets, nodes)  # (facet, node, axis, coefficient)
        flows = np.einsum("fni,fnic->fc", flow_weights, motions)  # (facet, coefficient)

        # The square of a motion's flow f·c is cᵀ (f fᵀ) c.
        by_facet = flows[:, :, None] * flows[:, None, :]  # (facet, coefficient, coefficient)
        self._on_curves += self._pieces.sum_by_piece(by_facet, facets)
        self._add_slack(facets)

    def _add_slack(self, facets: Indices) -> None:
        """Allow for normals that miss the curve's, by a small angle in any direction."""
        if self._model.dim == 2:
            return  # The normal at a chord's middle is that of its circle.
        # A normal that is off by the angle a sees up to a |u| of a free motion u. So the slack is
        # the resistance of a hold in every direction, weighted by a².
        bend_angles = self._curves.bends.angles[facets]  # By facet, its largest bend to another.
        misses = _NORMAL_MISS * bend_angles
        directions = np.square(misses)[:, None, None] * np.eye(3)  # (facet, axis, axis)
        self._slack += self._pieces.resistance(Hold(facets, self._middles(facets), directions))

    def _middles(self, facets: Indices) -> Floats:
        """The middle of each facet as its only point, by facet, point and axis."""
        return self._model.mapping.facets.centres(facets)[:, None]

    def freedoms(self) -> list[Freedom]:
        """The motions that the holds leave free in the true body, piece by piece."""
        freedoms = []
        for piece in range(self._pieces.count):
            freedoms += self._freedoms_of(piece)
        return freedoms

    def _freedoms_of(self, piece: int) -> list[Freedom]:
        """The exact motions of one piece, and then its braked ones."""
        firm = self._firm[piece]
        on_curves = self._on_curves[piece]
        largest_resistance = np.linalg.eigvalsh(firm + on_curves)[-1]
        noise = _ROUND_OFF * largest_resistance
        # Directions on curves come from the mesh's coordinates, so they have those errors too.
        # A resistance has no negative eigenvalue, so its trace bounds the largest one.
        curve_noise = noise + _SIX_DIGITS * on_curves.trace()

        # Start from the motions that the geometry allows: an axisymmetric model can only move along
        # its axis. Drop those that the firm holds stop, and then those that the curves stop.
        all_motions = np.eye(self._pieces.num_coefficients)  # (coefficient, motion)
        motions = self._model.geometry.rigid(all_motions)  # It keeps some of the columns.
        motions = _split(motions, firm, noise).free
        motions = _split(motions, on_curves, curve_noise, slack=self._slack[piece]).free

        # The rest are free in the true body. To tell which are free on the mesh too, test them as
        # the discrete equations do: with the friction, and with no allowance for the normals.
        exact, braked = _split(motions, on_curves + self._friction[piece], curve_noise)
        # `pieces.freedoms` names the motions for messages, as translations and rotations.
        return [
            *self._pieces.freedoms(piece, exact, _EXACT_BLUR, exact=True),
            *self._pieces.freedoms(piece, braked, _BRAKED_BLUR, exact=False),
        ]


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
    # The principal motions diagonalise K within the span, so each can be judged alone.
    resistances, mixtures = np.linalg.eigh(motions.T @ resistance @ motions)
    principal = motions @ mixtures  # (coefficient, motion), with cᵀ K c in `resistances`

    limits = np.full(len(resistances), noise)
    if slack is not None:
        limits += np.diag(principal.T @ slack @ principal)
    is_free = resistances <= limits
    return _Split(free=principal[:, is_free], resisted=principal[:, ~is_free])
