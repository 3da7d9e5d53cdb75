"""The springs that gravity makes of the facets where the density jumps.

Such a facet is an *interface*. The boundary is one too, since the density outside the body is 0.
An interface that rises puts the material below it in place of that above, and the difference in
weight pulls it back. With the displacement ub on the facet, the normal n, the gravity g, and the
drop Δρ of the density in the direction of n, the stiffness is

    G(u, w) = ∫ (p·ub) (wb·n),    with the *pull* p = -Δρ g.

On a level interface p lies along n, and this is a normal spring. Elsewhere G is made symmetric.

A *side* is a facet as one cell sees it. The sides of an interface share its stiffness equally.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.rigid import Freedom
from wg_dolfinx.viscoelastic.terms.gravity.fields import SAME_DENSITY, GravityFields
from wg_dolfinx.viscoelastic.terms.side_matrices import SideMatrices
from wg_dolfinx.viscoelastic.terms.term import Host

# Gravity points to a centre if its directions spread by this much, in squared radians.
_CENTRAL_SPREAD = 1e-3
# A facet is part of a planet's surface if the cosine between its normal and gravity is above this.
# That leaves out walls steeper than 60°.
_SURFACE_COSINE = 0.5
# A turn of size 1 moves the flat facets of a coarse sphere by up to this much along their normals.
_FACETING_MOTION = 0.3
# A component below this fraction of its vector is round-off.
_ROUND_OFF = 1e-9
# Supports hold no direction whose eigenvalue is below this fraction of the largest.
_RANK_TOLERANCE = 1e-10


class _Walls(NamedTuple):
    """What the supports do at each side.

    Attributes:
        is_wall: Whether they prescribe the motion along its normal.
        moves: Whether any of them prescribes a motion that is not zero.
    """

    is_wall: Mask
    moves: Mask


class Interfaces:
    """All the interfaces of a body. Creation is collective.

    Args:
        body: The body. Its supports are read only at first use.
        fields: Its density and gravity.
    """

    def __init__(self, body: Host, fields: GravityFields) -> None:
        model = body.model
        self._body = body
        self._model = model

        # The density has the degree k, and each of the two displacements has k + 1.
        degree = 3 * model.degree + 2
        barycentric_points, _ = rule(model.dim - 1, degree)
        self._points = barycentric_points[:, 1:].copy()

        drops, is_interface = self._density_drops(fields)
        self._sides = Sides(body.cells, is_interface)
        facets = self._sides.facets
        with collective(model.comm):
            gravity = self._sides.values(fields.gravity, self._points, (model.dim,))

        # The pull times each side's share of the quadrature weights, by side, point and axis.
        facet_weights = model.mapping.facets.quadrature(degree, facets).weights
        weights = facet_weights / model.skeleton.num_sides[facets, None]
        pulls = -(weights * drops[facets])[..., None] * gravity

        self._normals = model.mapping.facets.normals(self._points, facets)  # (side, point, axis)
        self._normal_pull = np.vecdot(pulls, self._normals)  # (side, point)
        self._tangential_pull = pulls - self._normal_pull[..., None] * self._normals

        down = _unit_vectors(gravity)
        self._down = down.mean(axis=1)  # (side, axis)
        self._tangential_pull[_are_level(down, self._sides.normals)] = 0

        # This fails for any side that is denser above, as its normal pull is negative.
        is_spring = np.abs(self._tangential_pull) <= _ROUND_OFF * self._normal_pull[..., None]
        has_no_pull = ~pulls.any(axis=(1, 2))
        self._is_stable = is_spring.all(axis=(1, 2)) | has_no_pull

    def _density_drops(self, fields: GravityFields) -> tuple[Floats, Mask]:
        """Δρ by facet and point, and the facets where it is more than round-off. Collective."""
        # All facets but those on the axis of a body of revolution, which have no area.
        sides = Sides(self._body.cells, ~self._model.weightless)
        densities = sides.values(fields.density, self._points, ())  # (side, point)
        drops = sides.summed(sides.outward[:, None] * densities)
        magnitudes = sides.summed(np.abs(densities).max(axis=1))
        return drops, np.abs(drops).max(axis=1) > SAME_DENSITY * magnitudes

    def held(self) -> Floats | None:
        """n nᵀ on each facet of a planet's surface, or `None` if it is no planet. Collective.

        Gravity that points to a centre pulls the surface back to its level, and so stops every
        translation. Parallel gravity stops none: what the top gains, the base loses.
        """
        model = self._model
        sides = self._sides
        if not self._gravity_is_central():
            return None

        on_boundary = model.skeleton.num_sides[sides.facets] == 1
        pulls_back = (self._normal_pull > 0).all(axis=1)
        is_roughly_level = np.abs(np.vecdot(self._down, sides.normals)) > _SURFACE_COSINE
        surface = on_boundary & pulls_back & is_roughly_level

        normals = sides.normals[surface]
        held = np.zeros((len(model.trace_dofs), model.dim, model.dim))
        held[sides.facets[surface]] = normals[:, :, None] * normals[:, None, :]
        return sum_over_ranks(model.skeleton.index_map, held)

    def _gravity_is_central(self) -> bool:
        """Whether gravity has more than one direction on the interfaces. Collective."""
        second_moments = self._model.comm.allreduce(self._down.T @ self._down)
        second_largest, largest = np.linalg.eigvalsh(second_moments)[-2:]
        return bool(second_largest > _CENTRAL_SPREAD * largest)

    def are_moved_by(self, freedom: Freedom, pieces: Indices) -> bool:
        """Whether a rigid motion moves an interface along its normal or along gravity. Collective.

        Args:
            freedom: The rigid motion of one connected part of the mesh.
            pieces: The connected part that each facet belongs to.
        """
        sides = self._sides
        in_piece = pieces[sides.facets] == freedom.piece
        motion = freedom.at(self._model.mapping.facets.centres(sides.facets[in_piece]))

        along_normal = np.abs(np.vecdot(motion, sides.normals[in_piece]))
        along_gravity = np.abs(np.vecdot(motion, self._down[in_piece]))
        is_moved = (along_normal > _FACETING_MOTION) | (along_gravity > _FACETING_MOTION)
        return on_any_rank(self._model.comm, is_moved.any())

    @cached_property
    def stable(self) -> bool:
        """Whether every interface that is no wall is level, and denser below. Collective."""
        is_harmless = self._is_stable | self._walls.is_wall
        return not on_any_rank(self._model.comm, not is_harmless.all())

    @cached_property
    def _walls(self) -> _Walls:
        model = self._model
        sides = self._sides

        num_facets = len(model.trace_dofs)
        projector_sums = np.zeros((num_facets, model.dim, model.dim))
        moves = np.zeros(num_facets, dtype=bool)
        # An action is one support's motion, `value`, on the facets `where`.
        for action in self._body.support_actions:
            holds_whole_facets = action.contact is None  # Else it holds single points.
            if holds_whole_facets:
                projector_sums[action.where] += action.projectors(model.skeleton)
                if not is_zero(action.value):
                    moves |= action.where

        # The projector on all the directions that some support holds.
        sums = projector_sums[sides.facets]
        projectors = np.linalg.pinv(sums, _RANK_TOLERANCE, hermitian=True) @ sums
        held_part_of_normal = np.einsum("sa,sab,sb->s", sides.normals, projectors, sides.normals)
        return _Walls(is_wall=held_part_of_normal > 1 - _ROUND_OFF, moves=moves[sides.facets])

    @cached_property
    def springs(self) -> SideMatrices:
        """The matrix of G on each side."""
        element = self._model.space.trace.element.basix_element
        basis = element.tabulate(0, self._points)[0, :, :, 0]
        products = basis[:, :, None] * basis[:, None, :]  # (point, node, node)

        # From (side, axis, axis, node, node) to (side, node, axis, node, axis).
        matrices = np.tensordot(self._symmetric_tensors(), products, (1, 0))
        matrices = matrices.transpose(0, 3, 1, 4, 2)

        num_sides, size = self._sides.entries.shape
        return SideMatrices(self._sides, matrices.reshape(num_sides, size, size))

    def _symmetric_tensors(self) -> Floats:
        """The symmetric stand-in for n pᵀ, by side, point and two axes.

        With t for the tangential part of the pull, it is (p·n) n nᵀ + share (n tᵀ + t nᵀ). The
        exact tensor has n tᵀ alone, so the share is 1/2 in general.

        A wall prescribes u·n, and allows better. There n tᵀ only adds to the reaction, and t nᵀ is
        a false drag that acts only if the wall moves. So a wall at rest takes a share of 1, which
        is exact, and a wall that moves takes 0.
        """
        is_wall, moves = self._walls
        is_wall_at_rest = is_wall & ~moves

        share = np.full(len(is_wall), 0.5)
        share[is_wall_at_rest] = 1
        share[is_wall & moves] = 0

        # A wall at rest needs no normal spring. On a curve, it would brake a body that slides.
        normal_pull = np.where(is_wall_at_rest[:, None], 0, self._normal_pull)

        tangential = share[:, None, None] * self._tangential_pull
        vectors = tangential + normal_pull[..., None] * self._normals / 2
        halves = vectors[..., :, None] * self._normals[..., None, :]
        return halves + transposed(halves)


def _unit_vectors(vectors: Floats) -> Floats:
    """The directions of vectors along the last axis. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, np.inf)


def _are_level(down: Floats, normals: Floats) -> Mask:
    """Which facets are tilted by less than gravity itself turns along them.

    Such flat facets stand for a level curve. If their tilt counted, the corners between them would
    be hills, which slide down in time.

    Args:
        down: The direction of gravity, by facet, point and axis.
        normals: By facet and axis.
    """
    mean_down = down.mean(axis=1)
    tangential = mean_down - np.vecdot(mean_down, normals)[:, None] * normals
    tilt = np.linalg.norm(tangential, axis=1)
    turn = np.linalg.norm(np.ptp(down, axis=1), axis=1)
    return tilt < turn
