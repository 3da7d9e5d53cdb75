"""A load's cells or facets, on their way to being divided into pieces on which the load is smooth.

The load is a `Program`: a list of scalar steps. A *front* is a surface on which one of the steps
jumps or bends. Each function that cuts along a front takes a `Division`, and returns a finer one.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.expressions.bounds import LeafBounds, enclose
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces

# A piece this much shorter than the cell or facet that it lies in is lost in round-off.
_SHORTEST = 2.0**-36


@dataclass(frozen=True)
class Division:
    """A load on the pieces of its cells or facets, at one time. Nothing here communicates.

    Attributes:
        domain: The cells or facets.
        program: The load.
        pieces: The pieces, which together cover the domain.
        time: The time.
        fineness: A factor on how far a front may stray from flat within a piece.
        settled: The steps that are conditions, and have been cut along. Each of them has a single
            answer on each piece.
        flattening_error: An estimate of what the integral loses as curved fronts are cut flat.
        unfinished_error: An estimate of what it loses where the cutting ran out of pieces.
    """

    domain: Domain
    program: Program
    pieces: Pieces
    time: float = 0.0
    fineness: float = 1.0
    settled: list[int] = field(default_factory=list)
    flattening_error: float = 0.0
    unfinished_error: float = 0.0

    def run(self, pieces: Pieces, nodes: Floats, last: int | None = None) -> list[Values]:
        """The values of the steps, each by point and piece.

        Args:
            pieces: Any pieces of the domain.
            nodes: The barycentric coordinates of the points in each piece.
            last: The step to stop after.
        """
        return self.program.run(self.domain.points(pieces, nodes), self.time, last=last)

    def enclose(
        self, pieces: Pieces, last: int | None = None, leaves: LeafBounds | None = None
    ) -> list[Interval]:
        """The bounds of the steps, each by piece.

        Args:
            pieces: Some of this division's pieces, or parts of them.
            last: The step to stop after.
            leaves: `Domain.leaf_bounds` of these pieces, if the caller has it already.
        """
        # A piece borders on the fronts that it was cut along, so bounds alone would leave those
        # conditions open. Their answers at its centre hold all over it.
        answers = {}
        if self.settled:
            centre = lattice(self.domain.dim, 0)
            at_centres = self.run(pieces, centre, last=max(self.settled))
            answers = {step: at_centres[step][0] for step in self.settled}

        leaves = leaves or self.domain.leaf_bounds(pieces)
        now = Interval.exactly(np.float64(self.time))
        return enclose(self.program, leaves, now, answers, last)

    def can_halve(self, pieces: Pieces) -> Mask:
        """Which pieces are large enough for their halves to stand out from round-off."""
        return pieces.shares > _SHORTEST**self.domain.dim

    def error_if_misplaced(self, pieces: Pieces, fractions: Floats | float) -> float:
        """The error in the integral if a fraction of each piece is on the wrong side of a front.

        The load there may be off by its whole range on the piece. Unbounded pieces are left out.
        """
        if not len(pieces):
            return 0.0
        ranges = self.enclose(pieces)
        load_ranges = reduce(np.fmax, [ranges[i].width for i in self.program.outputs])
        errors = load_ranges * fractions * self.domain.sizes(pieces)
        return float(errors[np.isfinite(errors)].sum())
