"""What this folder needs to know of the loads. `loading.Loading` and its parts provide it.

The code in this folder fits polynomials in time to the loads, and looks for jumps and pulses. It
sees each load as a sum of *parts*, whose assembled vectors are of two kinds:

    standing:   a(t) Σ_j g(t) w_j(t) F_j     with fixed vectors F_j
    moving:     a(t) v(t)                    with v integrated over the mesh anew at each time

The *amplitude* a is the user's table or function of time, or else 1. Each summand is a *term*, and
a moving part is one term. A standing part also has just one, with w = 1, unless it holds data on a
grid of times. Then it has a term for each such time, and the weights w_j interpolate the data.

A *sample* is one flat array that fixes all loads at one time. In it a standing part has a column
for each term's *coefficient* a g w_j, and a moving part has this rank's entries of a v. So samples
may differ between ranks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Protocol

from mpi4py import MPI

from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks


class Part(Protocol):
    """One part of a load. Take its methods to be collective.

    Attributes:
        action: The load that the part belongs to, with its name.
        amplitude: The load's amplitude as a function of the elapsed time, or `None` for 1.
        domain: The cells or facets that the load covers.
        program: The expression through which the part depends on time, without the amplitude. For
            a standing part this is g, and for a moving part the whole field. It is
            stored as a list of operations, which can be run on numbers or on intervals.
        columns: The part's columns in a sample.
        noise: A change in `magnitudes` below this may be an error of integration. It starts at 0,
            and a moving part may raise it whenever its `values` are computed.
        is_moving: Whether the part is moving, rather than standing.
    """

    action: Action
    amplitude: Callable[[float], float] | None
    domain: Domain
    program: Program
    columns: slice
    noise: float
    is_moving: bool

    @property
    def has_bounds(self) -> bool:
        """Whether interval arithmetic can bound `program`, and so find any pulse in it."""

    @property
    def is_blind(self) -> bool:
        """Whether only samples can tell how the part changes in time.

        That is so if it lacks bounds, or if its amplitude is a Python function and not a table.
        """

    @property
    def unit(self) -> float:
        """The scale in: largest of `magnitudes` ≈ unit × |amplitude| × |value of `program`|.

        It turns a bound on `program` into one on the terms, and back.

        For a moving part it is the norm of the vector of a field that is 1 in one component. For
        a standing part it is 1, or with data on a grid the largest that a weight w_j can be.
        """

    def amplitudes(self, times: Floats) -> Floats:
        """The load's amplitude at some times."""

    def values(self, times: Floats) -> Floats:
        """The part's columns of the samples at some times, by time and column."""

    def magnitudes(self, values: Floats) -> Floats:
        """The size of each term, by time and term, from `values` by time and column.

        For a standing part it is |coefficient|, without the size of F_j. For a moving part it is
        the norm of the vector over all ranks. Both are the same on every rank.
        """

    def strengths(self, times: Floats) -> Floats:
        """One number for the size of the whole part, at each time.

        It serves to find when a part peaks. Those of two parts are not comparable.

        - For a moving part it is the norm of the vector over all ranks.
        - For a standing part with one term it is that term's coefficient, with its sign.
        - With several terms it is Σ coefficient_j ‖F_j‖, also signed.
        """

    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        """The range on each cell or facet of an input of `program`, such as the coordinate x.

        `leaf` is that input, and `component` is the index of one of its entries, or () for a
        scalar. Ask only a part that `has_bounds`.
        """

    def require_accuracy(self, relative_error: float) -> None:
        """Make the part's later integrals over the mesh at least this accurate, if it can."""


class Loads(Protocol):
    """All the loads of a problem. The methods are collective.

    Attributes:
        comm: The mesh's communicator.
        timeline: The clock on which messages tell the time.
        breaks: The times at which a load is known to jump or to bend.
        is_linear_between_breaks: Whether every load is linear in time between those times.
        warned: The kinds of warning that the user has had, so that none is given twice.
    """

    comm: MPI.Intracomm
    timeline: Timeline
    breaks: Breaks
    is_linear_between_breaks: bool
    warned: set[str]

    @property
    def parts(self) -> Sequence[Part]:
        """The parts of all loads."""

    @property
    def terms(self) -> Sized:
        """The terms of all parts. Only their number is needed here."""

    @property
    def term_slices(self) -> Mapping[Part, slice]:
        """Where each part's terms are among `terms`, and so on the last axis of `magnitudes`."""

    def sample(self, time: float, side: int = 0) -> Floats:
        """The sample at a time, or its limit from before (`side` is -1) or after (+1).

        With `side` 0 it is taken at the time itself. The three differ where a load jumps.
        """

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, by time and column."""

    def magnitudes(self, samples: Floats) -> Floats:
        """The size of each term, by time and term, from samples by time and column."""
