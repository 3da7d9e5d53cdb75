"""The springs that gravity makes of the facets where the density jumps.

Such a facet is an *interface*. The boundary is one too, since the density outside the body is 0.
An interface that rises puts the material below it in place of that above, and the difference in
weight pulls it back. With the displacement ub and the test function wb on the facet, the normal n,
the gravity g, and the drop Δρ of the density in the direction of n, the stiffness is

    G(u, w) = ∫ (p·ub) (wb·n),    with the *pull* p = -Δρ g.

On a level interface p lies along n, and this is a normal spring. The code departs from G in three
ways. A facet that is only nearly level counts as level (`_are_level`). On the others, G is made
symmetric. And a *wall*, a facet whose normal motion the supports prescribe, has a symmetric form of
its own (`_symmetric_tensors`).

A *side* is a facet as one cell sees it. The sides of an interface have the same n and Δρ, and equal
parts of its stiffness. Arrays by side hold the sides of this rank's cells.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.rigid import Freedom
from wg_dolfinx.viscoelastic.terms.gravity.fields import SAME_DENSITY, GravityFields
from wg_dolfinx.viscoelastic.terms.gravity.walls import Walls, find_walls
from wg_dolfinx.viscoelastic.terms.side_matrices import SideMatrices
from wg_dolfinx.viscoelastic.terms.term import Host

# Gravity points to a centre if its directions spread by this much, in squared radians.
_CENTRAL_SPREAD = 1e-3
# A planet is a body with such gravity. A facet is part of its surface if the cosine between its
# normal and gravity is above this. That leaves out slopes steeper than 60°.
_SURFACE_COSINE = 0.5
# A rotation moves a true sphere only along itself, but lifts the flat facets of a coarse one a
# little. So a rigid motion of size 1 must lift a facet by more than this to count.
_FACETING_MOTION = 0.3
# A tangential pull below this share of the normal one is round-off.
_ROUND_OFF = 1e-9


class _Pulls(NamedTuple):
    """The pull p at the quadrature points, times each side's share of the quadrature weights.

    Attributes:
        normal: p·n, by side and point. It is positive if the denser material is below.
        tangential: The rest of p, by side, point and axis. It is 0 on a level interface.
        is_stable: The sides that are a plain normal spring, or have no pull at all.
    """

    normal: Floats
    tangential: Floats
    is_stable: Mask


class Interfaces:
    """All the interfaces of a body. Creation is collective.

    `springs` gives their matrices, and `stable` tells whether they are all plain springs or walls.
    `held` and `are_moved_by` serve the search for rigid motions that nothing stops.

    Args:
        body: The body. Its supports need not exist until `springs`, `stable` or `held` is used.
        fields: Its density and gravity.

    Attributes:
        largest_pull: The largest |p| on any rank.
    """

    def __init__(self, body: Host, fields: GravityFields) -> None:
        model = body.model
        self._body = body
        self._model = model

        # The quadrature must be exact for a density of the model's degree k, times two
        # displacements of degree k + 1.
        degree = 3 * model.degree + 2
        barycentric_points, _ = rule(model.dim - 1, degree)
        # Without the first barycentric coordinate, they are (point, axis of the reference facet).
        self._points = barycentric_points[:, 1:].copy()

        drops, is_interface = self._density_drops(fields)
        self._sides = Sides(body.cells, is_interface)
        facets = self._sides.facets  # The facet of each side.
        with collective(model.comm):  # An error on one rank is raised on all.
            gravity = self._sides.values(fields.gravity, self._points, shape=(model.dim,))

        # A facet may be curved, so the stiffness takes its normal at each quadrature point. Those
        # are (side, point, axis). The tests of whole facets take `_sides.normals` instead, which
        # are (side, axis), at the facet's middle.
        self._point_normals = model.mapping.facets.normals(self._points, facets)
        down = _unit_vectors(gravity)  # (side, point, axis)
        self._mean_down = down.mean(axis=1)  # (side, axis)

        facet_weights = model.mapping.facets.quadrature(degree, facets).weights  # (side, point)
        num_sharing = model.skeleton.num_sides[facets, None]  # (side, 1): 2, or 1 on the boundary.
        side_weights = facet_weights / num_sharing
        weighted_drops = side_weights * drops[facets]  # (side, point)
        pulls = -weighted_drops[..., None] * gravity  # (side, point, axis)
        strengths = np.abs(drops[facets]) * np.linalg.norm(gravity, axis=2)  # (side, point)
        self.largest_pull: float = model.comm.allreduce(float(strengths.max(initial=0)), MPI.MAX)
        self._is_level = _are_level(down, self._sides.normals)
        self._pulls = _split_pulls(pulls, self._point_normals, self._is_level)

    def _density_drops(self, fields: GravityFields) -> tuple[Floats, Mask]:
        """Δρ by facet and point, and the facets where it is more than round-off. Collective."""
        # All facets but those on the axis of a body of revolution, which have no area.
        all_sides = Sides(self._body.cells, ~self._model.weightless)
        densities = all_sides.values(fields.density, self._points, shape=())  # (side, point)

        # `outward` is 1 for the cell that the normal leaves, and -1 for the one that it enters.
        # `summed` adds up the sides of each facet, also those on other ranks.
        drops = all_sides.summed(all_sides.outward[:, None] * densities)  # (facet, point)
        magnitudes = all_sides.summed(np.abs(densities).max(axis=1))  # (facet,)
        return drops, np.abs(drops).max(axis=1) > SAME_DENSITY * magnitudes

    def held(self) -> Floats | None:
        """The direction in which gravity holds each facet against rigid motions. Collective.

        Gravity that points to a centre pulls the surface back to its level, and so stops every
        translation. Parallel gravity stops none: what the top gains, the base loses.

        Returns:
            An array (local facet, axis, axis): n nᵀ on a planet's surface, and else 0. It is
            `None`, on all ranks, if the body is no planet.
        """
        model = self._model
        sides = self._sides
        if not self._gravity_is_central():
            return None

        on_boundary = model.skeleton.num_sides[sides.facets] == 1
        pulls_back = (self._pulls.normal > 0).all(axis=1)
        is_roughly_level = np.abs(np.vecdot(self._mean_down, sides.normals)) > _SURFACE_COSINE
        # A wall is held by its support, and gravity has no spring there.
        surface = on_boundary & pulls_back & is_roughly_level & ~self._walls.is_wall

        normals = sides.normals[surface]  # (side on the surface, axis)
        num_local_facets = len(model.trace_dofs)
        held = np.zeros((num_local_facets, model.dim, model.dim))
        held[sides.facets[surface]] = normals[:, :, None] * normals[:, None, :]
        # A rank that has a copy of the facet, but not its cell, gets the value too.
        return sum_over_ranks(model.skeleton.index_map, held)

    def _gravity_is_central(self) -> bool:
        """Whether gravity has more than one direction on the interfaces. Collective."""
        # The sum of d dᵀ over the directions d has only one eigenvalue above 0 if they are
        # parallel. If they spread by a small angle θ, the next is about θ² times as large.
        second_moments = self._model.comm.allreduce(self._mean_down.T @ self._mean_down)
        second_largest, largest = np.linalg.eigvalsh(second_moments)[-2:]
        return bool(second_largest > _CENTRAL_SPREAD * largest)

    def are_moved_by(self, freedom: Freedom, piece_of_facet: Indices) -> bool:
        """Whether a rigid motion moves an interface along its normal or along gravity. Collective.

        Args:
            freedom: A rigid motion of the connected part `freedom.piece` of the mesh. It is scaled
                to move that part by about 1, and `freedom.at` gives it by point and axis.
            piece_of_facet: The connected part that each facet belongs to.
        """
        sides = self._sides
        in_piece = piece_of_facet[sides.facets] == freedom.piece
        motion = freedom.at(self._model.mapping.facets.centres(sides.facets[in_piece]))

        along_normal = np.abs(np.vecdot(motion, sides.normals[in_piece]))
        along_normal[self._is_level[in_piece]] = 0  # Their true normal is along gravity.
        along_gravity = np.abs(np.vecdot(motion, self._mean_down[in_piece]))
        is_moved = (along_normal > _FACETING_MOTION) | (along_gravity > _FACETING_MOTION)
        return on_any_rank(self._model.comm, is_moved.any())

    @cached_property
    def stable(self) -> bool:
        """Whether each interface is either a wall, or is level and denser below. Collective."""
        is_harmless = self._pulls.is_stable | self._walls.is_wall
        return not on_any_rank(self._model.comm, not is_harmless.all())

    @cached_property
    def _walls(self) -> Walls:
        return find_walls(self._model, self._body.support_actions, self._sides)

    @cached_property
    def springs(self) -> SideMatrices:
        """The matrix of G on each side."""
        # The scalar element of each component of ub.
        element = self._model.space.trace.element.basix_element
        table = element.tabulate(0, self._points)  # (derivative, point, node, component)
        basis = table[0, :, :, 0]  # (point, node)
        products = basis[:, :, None] * basis[:, None, :]  # (point, node, node)

        # The tensors include the quadrature weights, so the sum over the points is the integral.
        tensors = self._symmetric_tensors()  # (side, point, axis, axis)
        matrices = np.tensordot(tensors, products, (1, 0))  # (side, axis, axis, node, node)
        # A side's unknowns go node by node, and within a node axis by axis.
        matrices = matrices.transpose(0, 3, 1, 4, 2)  # (side, node, axis, node, axis)

        num_sides, size = self._sides.entries.shape  # A side has `size` unknowns.
        return SideMatrices(self._sides, matrices.reshape(num_sides, size, size))

    def _symmetric_tensors(self) -> Floats:
        """A symmetric tensor to use in place of n pᵀ, by side, point and two axes.

        The integrand of G is wb·(n pᵀ) ub. With t the tangential part of the pull, the tensors are

            exact:  (p·n) n nᵀ + n tᵀ
            used:   (p·n) n nᵀ + α (n tᵀ + t nᵀ).

        In general α is 1/2, which gives the symmetric part of the exact tensor.

        A wall allows a better α, since u·n is prescribed there. The force of n tᵀ is along the
        normal, so it only adds to the wall's reaction. The force of t nᵀ is a false drag, in
        proportion to u·n. So a wall at rest takes α = 1, which is exact, and a wall that
        moves takes α = 0, which avoids the drag. A wall at rest also drops the term (p·n) n nᵀ.
        """
        is_wall, moves = self._walls  # By side. It moves if a support prescribes a nonzero motion.
        is_wall_at_rest = is_wall & ~moves

        alpha = np.full(len(is_wall), 0.5)
        alpha[is_wall_at_rest] = 1
        alpha[is_wall & moves] = 0

        # A wall at rest needs no normal spring. On a curve, it would brake a body that slides.
        normal_pull = np.where(is_wall_at_rest[:, None], 0, self._pulls.normal)  # (side, point)

        # The tensor is v nᵀ + n vᵀ, with the vector v = α t + (p·n) n / 2. The vectors are
        # (side, point, axis), and `halves` is v nᵀ, as (side, point, axis, axis).
        tangential = alpha[:, None, None] * self._pulls.tangential
        vectors = tangential + normal_pull[..., None] * self._point_normals / 2
        halves = vectors[..., :, None] * self._point_normals[..., None, :]
        return halves + transposed(halves)


def _split_pulls(pulls: Floats, normals: Floats, is_level: Mask) -> _Pulls:
    """Split the pulls along the normals and across them. Both are by side, point and axis."""
    normal_pull = np.vecdot(pulls, normals)
    tangential = pulls - normal_pull[..., None] * normals
    tangential[is_level] = 0

    # A plain spring has p·n ≥ 0, and no tangential pull beyond round-off. One comparison tests
    # both, since its right side is negative wherever the denser material is above.
    is_spring = np.abs(tangential) <= _ROUND_OFF * normal_pull[..., None]
    has_no_pull = ~pulls.any(axis=(1, 2))
    return _Pulls(normal_pull, tangential, is_stable=is_spring.all(axis=(1, 2)) | has_no_pull)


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
    # Both are about angles, by facet: from the normal to gravity, and between gravity's extremes.
    tilt = np.linalg.norm(tangential, axis=1)
    turn = np.linalg.norm(np.ptp(down, axis=1), axis=1)
    return tilt < turn
