"""A load's cells or facets, on their way to being divided into pieces on which the load is smooth.

A *piece* is a small simplex within one cell or facet. The load is a `Program`: a list of scalar
*steps*, each computed from earlier ones. Its `outputs` are the indices of the steps that give the
load's components. For `conditional(x < 1, 5, 0)`, the steps include x, the *condition* x < 1, and
the choice between 5 and 0, which is the output.

A *front* is a surface on which one of the steps jumps or bends, here x = 1. The functions that cut
along fronts are in other modules. Each takes a `Division`, and returns a finer one.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.expressions.bounds import LeafBounds, bounds_of_steps
from wg_dolfinx.expressions.fronts import Front
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces

# A piece is lost in round-off if its length is this fraction of its cell's or facet's.
_SHORTEST = 2.0**-36


@dataclass(frozen=True)
class Division:
    """A load on the pieces of its cells or facets, at one time. Nothing here communicates.

    The methods help to decide on further cuts. Each takes the pieces to examine as an argument, so
    that it also serves for a selection of them, or for their parts.

    Attributes:
        domain: The cells or facets.
        program: The load.
        pieces: The pieces, which together cover the domain.
        time: The time.
        straying_factor: A factor on how far a front may stray from flat within a piece. A smaller
            one asks for finer cuts.
        cut_conditions: The indices of the steps that are conditions, such as `x < 1`, and have
            been cut along. Each of them has a single answer on each piece.
        flattening_error: An estimate of the error in the load's integral on this rank, because
            curved fronts were cut as if flat.
        unfinished_error: An estimate of the further error because the number of pieces is limited,
            so that some cuts were left undone.
    """

    domain: Domain
    program: Program
    pieces: Pieces
    time: float = 0.0
    straying_factor: float = 1.0
    cut_conditions: list[int] = field(default_factory=list)
    flattening_error: float = 0.0
    unfinished_error: float = 0.0

    @property
    def has_error(self) -> bool:
        """Whether any cut on this rank was inexact or left undone."""
        return self.flattening_error + self.unfinished_error != 0

    def run(self, pieces: Pieces, nodes: Floats, last: int | None = None) -> list[Values]:
        """The values of the steps, each by point and piece.

        Args:
            pieces: Any pieces of the domain.
            nodes: The barycentric coordinates of the points in each piece, by point and vertex.
            last: The index of the step to stop after. By default all steps are run.
        """
        return self.program.run(self.domain.points(pieces, nodes), self.time, last=last)

    def run_to_front(self, pieces: Pieces, nodes: Floats, front: Front) -> list[Values]:
        """As `run`, as far as a front's step, so as to follow its gap within each piece."""
        # A flat cut leaves slivers beyond a curved seam. An angle must not jump by 360° in them.
        answers = self._answers(pieces) if front.is_angle else None
        points = self.domain.points(pieces, nodes)
        return self.program.run(points, self.time, given=answers, last=front.step)

    def _answers(self, pieces: Pieces) -> dict[int, Values]:
        """The answers of the `cut_conditions` by piece. That at the centre holds all over."""
        if not self.cut_conditions:
            return {}
        centre = lattice(self.domain.dim, degree=0)  # A single point.
        at_centres = self.run(pieces, centre, last=max(self.cut_conditions))
        # A step's values are (point, piece). Row 0 is the centre, so an answer is by piece.
        return {step: at_centres[step][0] for step in self.cut_conditions}

    def bounds_of_steps(
        self, pieces: Pieces, last: int | None = None, leaves: LeafBounds | None = None
    ) -> list[Interval]:
        """Bounds on the values of the steps, by interval arithmetic. Each is by piece.

        Args:
            pieces: Some of this division's pieces, or parts of them.
            last: As for `run`.
            leaves: Gives the range of the load's inputs, such as x, on these pieces. Pass it to
                save work, if it is at hand.
        """
        # A piece borders on the fronts that it was cut along, so bounds alone would leave those
        # conditions open.
        answers = self._answers(pieces)
        leaves = leaves or self.domain.leaf_bounds(pieces)
        now = Interval.exactly(np.float64(self.time))
        # This is the imported function. It takes the `given` steps' values in place of bounds.
        return bounds_of_steps(self.program, leaves, time=now, given=answers, last=last)

    def sampled_magnitude(self) -> float:
        """The integral of the load's largest |component| on this rank, by the pieces' centres."""
        values = self.run(self.pieces, lattice(self.domain.dim, degree=0))
        largest = reduce(np.fmax, [np.abs(values[i]) for i in self.program.outputs])
        integrals = largest * self.domain.sizes(self.pieces)
        return float(integrals[np.isfinite(integrals)].sum())

    def can_halve(self, pieces: Pieces) -> Mask:
        """Which pieces are large enough for their halves to stand out from round-off."""
        # A share is the piece's fraction of its cell's or facet's volume, so it goes as length^dim.
        return pieces.shares > _SHORTEST**self.domain.dim

    def error_if_misplaced(self, pieces: Pieces, fractions: Floats | float) -> float:
        """The error in the integral if a fraction of each piece is on the wrong side of a front.

        The load there may be off by its whole range on the piece, so the error is

            Σ over the pieces of (the load's upper bound - its lower bound) × fraction × size.

        The size is the piece's length, area or volume. Pieces with no finite bounds are left out.
        `fractions` has one number for each piece, or one for all.
        """
        if not len(pieces):
            return 0.0
        ranges = self.bounds_of_steps(pieces)
        # For each piece, the widest range among the load's components.
        load_ranges = reduce(np.fmax, [ranges[i].width for i in self.program.outputs])
        errors = load_ranges * fractions * self.domain.sizes(pieces)
        return float(errors[np.isfinite(errors)].sum())
