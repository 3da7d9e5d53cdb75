"""The springs that gravity makes of the facets where the density jumps."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.rigid import Freedom
from wg_dolfinx.viscoelastic.terms.gravity.weight import SAME_DENSITY, Weight
from wg_dolfinx.viscoelastic.terms.term import Host

# Gravity points to a centre if its directions spread by this much, in squared radians.
_CENTRAL = 1e-3
# The flat facets of a coarse sphere stand this much across a turn of size 1.
_ACROSS = 0.3


class Interfaces:
    """The sum over cells of -<ρ g·ub, wb·n>, made symmetric. Creation is collective.

    Outside the body the density is 0. The cells at a facet share its matrix equally.

    Args:
        body: The `Body`. Its supports are read at first use.
        weight: Its density and gravity.
    """

    def __init__(self, body: Host, weight: Weight) -> None:
        self._body, model = body, body.model
        points, weights = rule(model.dim - 1, 3 * model.degree + 2)
        every = Sides(body.cells, ~model.weightless)
        densities = every.values(weight.density, points, ())
        jumps = every.summed(every.outward[:, None] * densities)
        sizes = every.summed(np.abs(densities).max(axis=1))
        self._sides = sides = Sides(body.cells, np.abs(jumps).max(axis=1) > SAME_DENSITY * sizes)
        with collective(model.comm):
            gravity = sides.values(weight.gravity, points, (model.dim,))
        shares = (model.skeleton.facet_measures / model.skeleton.num_sides)[sides.facets, None]
        x = np.moveaxis(points @ sides.vertices, -1, 0)
        measures = shares * weights * model.geometry.weight.at(x)
        # Δρ g times the measure, by side and point: its part along the normal, and the rest.
        pulls = -(measures * jumps[sides.facets])[..., None] * gravity
        self._across = np.einsum("fqa,fa->fq", pulls, sides.normals)
        self._along = pulls - self._across[..., None] * sides.normals[:, None]
        sizes = np.linalg.norm(gravity, axis=2, keepdims=True)
        down = gravity / np.where(sizes > 0, sizes, np.inf)
        self._down = down.mean(axis=1)
        self._along[_level(down, sides.normals)] = 0
        element = model.space.trace.element.basix_element
        self._shapes = element.tabulate(0, points[:, 1:].copy())[0, :, :, 0]
        self._layered = (np.abs(self._along) <= 1e-9 * self._across[..., None]).all(axis=(1, 2))
        self._layered |= ~pulls.any(axis=(1, 2))

    def held(self) -> Floats | None:
        """`Term.held`. Gravity that points to a centre pulls the surface back to its level.

        Where gravity has one direction, what the top gains in a translation the base loses.
        """
        model, sides = self._body.model, self._sides
        spread = np.linalg.eigvalsh(model.comm.allreduce(self._down.T @ self._down))
        if not spread[-2] > _CENTRAL * spread[-1]:
            return None
        surface = (model.skeleton.num_sides[sides.facets] == 1) & (self._across > 0).all(axis=1)
        surface &= np.abs(np.vecdot(self._down, sides.normals)) > 0.5
        normals, held = sides.normals[surface], np.zeros((len(model.trace_dofs), *[model.dim] * 2))
        held[sides.facets[surface]] = normals[:, :, None] * normals[:, None]
        return sum_over_ranks(model.skeleton.index_map, held)

    def are_moved_by(self, freedom: Freedom, pieces: Indices) -> bool:
        """Whether a rigid motion has a part across some interface, or along gravity. Collective."""
        sides = self._sides
        own = pieces[sides.facets] == freedom.piece
        motion = freedom.at(sides.vertices[own].mean(axis=1))
        parts = [np.vecdot(motion, directions[own]) for directions in (sides.normals, self._down)]
        return on_any_rank(self._body.model.comm, (np.abs(parts) > _ACROSS).any())

    @cached_property
    def _held(self) -> tuple[Mask, Mask]:
        """The sides whose normal motion is prescribed, and those whose supports move."""
        model, sides = self._body.model, self._sides
        held = np.zeros((len(model.trace_dofs), model.dim, model.dim))
        moving = np.zeros(len(held), dtype=bool)
        for action in self._body.support_actions:
            if not action.contact:
                held[action.where] += action.projectors(model.skeleton)
                moving |= action.where & (not is_zero(action.value))
        own = held[sides.facets]
        fixed = np.linalg.pinv(own, 1e-10, hermitian=True) @ own
        across = np.einsum("fa,fab,fb->f", sides.normals, fixed, sides.normals)
        return across > 1 - 1e-9, moving[sides.facets]

    @cached_property
    def stable(self) -> bool:
        """Whether every facet that can move is level, and denser below. Collective."""
        return not on_any_rank(self._body.model.comm, not (self._layered | self._held[0]).all())

    @cached_property
    def _matrices(self) -> Floats:
        """The matrix of each side.

        The exact term (g·u)(w·n) is not symmetric where g has a part along the facet, so by
        default half of that part goes on each side of the diagonal. On a wall that holds u·n, the
        exact part only adds to the reaction, and its mirror image acts only if the wall moves. So
        a wall at rest takes the whole on both sides, and one that moves takes none.
        """
        normals, (held, moving) = self._sides.normals, self._held
        share = np.where(held, np.where(moving, 0, 1), 0.5)[:, None, None]
        # A wall at rest has no spring. On a curve, it would act on what sliding leaves free.
        across = self._across * (~held | moving)[:, None]
        halves = share * self._along + across[..., None] * normals[:, None] / 2
        tensors = halves[..., None] * normals[:, None, None]
        tensors = tensors + transposed(tensors)
        products = self._shapes[:, :, None] * self._shapes[:, None]
        size = self._sides.entries.shape[1]
        matrices = np.tensordot(tensors, products, (1, 0)).transpose(0, 3, 1, 4, 2)
        return matrices.reshape(len(tensors), size, size)

    def add_stiffness(self, batch: int, blocks: slice, matrices: Floats) -> None:
        """Add the springs to the matrices, in lanes, of some blocks of a batch."""
        sides = self._sides
        block, lane = np.divmod(sides.rows, LANES)
        own = (sides.batches == batch) & (block >= blocks.start) & (block < blocks.stop)
        block, lane = block[own, None, None] - blocks.start, lane[own, None, None]
        columns = sides.columns[own]
        matrices[block, columns[:, :, None], columns[:, None], lane] += self._matrices[own]

    def add_force(self, displacement: Floats, force: Floats) -> None:
        """Add the springs' force to a local vector."""
        entries = self._sides.entries
        force[entries] -= np.einsum("fij,fj->fi", self._matrices, displacement[entries])


def _level(down: Floats, normals: Floats) -> Mask:
    """The facets that gravity crosses squarely, to within its own turn along them.

    They stand for a level curve. Taken as they are, a planet's corners would be hills that slide.
    """
    mean = down.mean(axis=1)
    tilt = np.linalg.norm(mean - np.vecdot(mean, normals)[:, None] * normals, axis=1)
    return tilt < np.linalg.norm(np.ptp(down, axis=1), axis=1)
