"""The *moments* of a load: its integrals against the basis functions of its cells or facets.

A fixed quadrature rule would miss a narrow load. So a `Planner` first divides the cells or facets
into *pieces*, which are smaller simplices, and picks a rule that can follow the load on each. The
cell or facet that a piece lies in is its *owner*.

This file carries out such a plan. It integrates the load on each piece against a Lagrange basis of
that piece, so that one table of basis values serves all pieces. It then converts these moments to
the basis of the owner, and adds them up there. With ψ the basis of a piece and φ that of its owner,

    moment of f against φ_b = Σ_pieces Σ_a φ_b(node a of the piece) ∫_piece f ψ_a

A *whole* piece is an undivided owner. Its ψ are the φ, so nothing needs converting.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.errors import collective, named
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.intervals import Values
from wg_dolfinx.expressions.points import Points
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces
from wg_dolfinx.viscoelastic.loads.space.planning import Planner
from wg_dolfinx.viscoelastic.loads.space.refining import Plan

# So many quadrature points are evaluated at a time, so that their arrays stay in the cache.
_POINTS_PER_CHUNK = 2 * CHUNK


class Chunk(NamedTuple):
    """Some pieces that are integrated together, with one rule.

    Attributes:
        pieces: The pieces.
        points: Their quadrature points. Values there are by point and piece.
        weighted_basis: A piece's basis times the rule's weights, by point and basis function.
    """

    pieces: Pieces
    points: Points
    weighted_basis: Floats


class Integral:
    """Integrates one load with NumPy, at any time.

    Call `moments` for each time, and `refresh` first if the load's inputs have been changed.

    Args:
        name: What messages call the load.
        domain: Its cells or facets. This rank's are `entities`, and `width` counts its components.
        program: Its expression, in the form that NumPy evaluates.

    Attributes:
        planner: It chooses the pieces and the rules, and holds the tolerance.
    """

    def __init__(self, name: str, domain: Domain, program: Program) -> None:
        self.name = name
        self.domain = domain
        self.program = program
        self.planner = Planner(name, domain, program)

    def refresh(self) -> None:
        """Take up the present values of the load's constants and functions."""
        self.planner.refresh()

    def moments(self, time: float = 0.0) -> Floats:
        """The moments at a time, by cell or facet, basis function and component. Collective."""
        domain = self.domain
        plan = self.planner.plan(time)
        moments = np.zeros((len(domain.entities), domain.element.dim, domain.width))

        # The load may fail on one rank alone. All ranks then raise the error, with the load's name.
        with named(self.name), collective(domain.comm), np.errstate(all="ignore"):
            for chunk in self.chunks(plan):
                # One chunk's values stay alive until the next are made. If all were freed at once,
                # the allocator would return their pages, and fetching them again doubles the cost.
                # `run` evaluates every subexpression, and `results` picks the load's components.
                components = self.program.results(self.program.run(chunk.points, time))
                self._add_chunk(chunk, components, moments)
        return moments

    def chunks(self, plan: Plan) -> Iterator[Chunk]:
        """The pieces of a plan, a chunk at a time. The plan groups them by their rule's degree."""
        for pieces, degree in plan.quadratures:
            # The rule's points are barycentric, (point, vertex), and its weights add up to 1.
            rule_points, rule_weights = rule(self.domain.dim, degree)
            basis = self.domain.basis(rule_points)  # (point, function)
            weighted_basis = rule_weights[:, None] * basis
            pieces_per_chunk = _POINTS_PER_CHUNK // len(rule_points)
            for some in pieces.chunks(pieces_per_chunk):
                yield Chunk(some, self.domain.points(some, rule_points), weighted_basis)

    def _add_chunk(self, chunk: Chunk, components: list[Values], moments: Floats) -> None:
        """Add the integrals of the load's `components` on a chunk to its owners' `moments`.

        Args:
            chunk: The pieces. Either all of them are whole, or all are treated as parts.
            components: Each is a number, or an array that broadcasts to (point, piece).
            moments: By owner, basis function and component.
        """
        pieces = chunk.pieces
        owners = pieces.owners  # For each piece, its owner's row in `moments`.

        # A plan has an undivided owner only once, so its moments are assigned and not added.
        if pieces.are_whole and (np.diff(owners) == 1).all():
            # Consecutive undivided owners, as under any smooth load, are written in place.
            self._integrate(chunk, components, out=moments[owners[0] : owners[-1] + 1])
            return

        of_pieces = np.zeros((len(pieces), *moments.shape[1:]))  # (piece, function, component)
        self._integrate(chunk, components, out=of_pieces)
        if pieces.are_whole:
            # Each piece is all of its owner, and has the owner's basis.
            moments[owners] = of_pieces
        else:
            # φ_b at node a, by piece, b and a. `add.at` also adds up pieces with the same owner.
            to_owner_basis = transposed(self.domain.owner_basis_on_pieces(pieces))
            np.add.at(moments, owners, to_owner_basis @ of_pieces)

    def _integrate(self, chunk: Chunk, components: list[Values], out: Floats) -> None:
        """Write the ∫ f ψ_a into `out`, which is (piece, a, component) and must hold zeros."""
        # Each piece's size times the geometry's weight, such as 2πr in a body of revolution. They
        # broadcast to (point, piece). The rule's weights are in `weighted_basis`.
        sizes = self.domain.weights(chunk.pieces, chunk.points)

        for i, values in enumerate(components):
            is_zero_everywhere = np.ndim(values) == 0 and values == 0
            if not is_zero_everywhere:
                weighted = np.broadcast_to(values * sizes, chunk.points.shape)  # (point, piece)
                out[:, :, i] = weighted.T @ chunk.weighted_basis
