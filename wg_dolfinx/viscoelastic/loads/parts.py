"""What the two kinds of part that a load is split into have in common.

An *action* is a load or a prescribed motion: a field on some cells or facets, times an optional
amplitude in time. Its field is split into *parts*:

- A `Standing` part is a product g(t) F(x). Its vector is integrated once, and then only scaled.
- A `Moving` part is no such product. Its vector is integrated anew at each time.

A field's *vector* has its integrals against the basis functions, or the coefficients of its
projection onto them. The action's `Domain` decides which. It holds only this rank's entries.

A *sample* is the flat array of numbers that fixes all loads at one time. Each part has some of its
columns, which include the amplitude a(t). A part's vector is the sum of its `LoadTerm`s:

    part                        its columns             its vector
    standing                    [a g]                   a g × the vector of F
    standing, data on a grid    [a g_0, a g_1, ...]     Σ a g_i × the vector of F_i, a term for each
    moving, with the vector v   [a v_0, a v_1, ...]     those columns

Data on a grid in space and time are a sum of patterns F_i in space, and so have several terms. A
moving part's columns differ from rank to rank, and a standing part's are the same on all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.timeline import FROM_ZERO, Timeline
from wg_dolfinx.viscoelastic.loads.space.domain import Domain


@dataclass(eq=False)
class LoadTerm:
    """One of the vectors whose sum is an action's vector.

    Attributes:
        action: The action.
        entries: Where the vector belongs among the cell dofs, or among the dofs on the facets.
        columns: The slice of a sample that is this term's.
        shape: The vector of F, which `standing.py` sets. It stays `None` for a moving part.
    """

    action: Action
    entries: Indices | slice
    columns: slice
    shape: Floats | None = None

    def values(self, sample: Floats) -> Floats:
        """The vector at the time of a sample."""
        if self.shape is None:
            return sample[self.columns]
        factor = sample[self.columns]  # A standing term has a single column.
        return factor * self.shape


class Part(ABC):
    """Some terms of one action that are sampled together. Its methods are collective.

    `values` computes its columns of the samples. `vector` and `magnitudes` read such columns.
    Magnitudes and strengths are the same on all ranks.

    The search for brief pulses (`time/scanning.py`) bounds `program` by interval arithmetic. It
    needs `has_bounds`, `leaf_bounds` and `unit`.

    Args:
        action: The action.
        domain: The action's cells or facets.
        start: The part's first column in a sample.
        term_count: The number of its terms.
        term_width: The number of columns that each term takes: 1 if standing, and else the length
            of the vector on this rank.

    Attributes:
        amplitude: The action's amplitude as a function of the elapsed time, or `None` for 1.
        program: The expression through which the part depends on time, its amplitude aside, in a
            form that NumPy can run. It is g for a standing part, and the field for a moving one.
        terms: Its terms.
        columns: Its columns in a sample.
        noise: A magnitude below which its changes in time may be errors of integration.
        is_moving: Whether it is a `Moving` part.
    """

    # Each subclass sets these two.
    program: Program
    is_moving: bool

    def __init__(
        self, action: Action, domain: Domain, start: int, term_count: int, term_width: int
    ) -> None:
        self.action = action
        self.domain = domain
        self.follow(FROM_ZERO)
        self.noise = 0.0
        self.columns = slice(start, start + term_count * term_width)

        self.terms = []
        for i in range(term_count):
            first = start + i * term_width
            self.terms.append(LoadTerm(action, domain.entries, slice(first, first + term_width)))

    def follow(self, timeline: Timeline) -> None:
        """Take the action's amplitude to be stated on this clock."""
        self._timeline = timeline
        self.amplitude = timeline.amplitude(self.action.amplitude)

    @property
    def has_bounds(self) -> bool:
        """Whether interval arithmetic can bound `program`, and so find any pulse in it."""
        return True

    @property
    def is_blind(self) -> bool:
        """Whether only samples can tell how it changes in time, so a brief pulse may be missed."""
        # An `Amplitude` is a table. Any other amplitude is a Python function.
        has_python_amplitude = not isinstance(self.action.amplitude, Amplitude | None)
        return has_python_amplitude or not self.has_bounds

    @property
    @abstractmethod
    def unit(self) -> float:
        """The largest of `magnitudes` that a term has if `program` and the amplitude are 1.

        It converts between a value of `program` and a magnitude.
        """

    @abstractmethod
    def refresh(self) -> None:
        """Take up the present values of constants and functions."""

    @abstractmethod
    def values(self, times: Floats) -> Floats:
        """Its columns of the samples at some times, by time and column."""

    @abstractmethod
    def magnitudes(self, values: Floats) -> Floats:
        """The size of each term, by time and term, from `values` by time and column.

        For a standing part it is the factor's absolute value, and for a moving part the norm of
        the vector.
        """

    @abstractmethod
    def vector(self, values: Floats) -> Floats | float:
        """The sum of its terms' vectors, given its `values` at one time. It may be a plain 0."""

    @abstractmethod
    def strengths(self, times: Floats) -> Floats:
        """One number for the whole part at each of some times, where `magnitudes` has one by term.

        - For a standing part with one term, it is the factor, with its sign.
        - With several terms, it is Σ factor × the norm of the term's vector of F, also signed.
        - For a moving part, it is the norm of the vector.
        """

    @abstractmethod
    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        """The range on each cell or facet of a *leaf*: an input of `program`, such as the position.

        `component` is the index of one scalar in the leaf, such as (0,) for x[0], or else ().
        """

    @abstractmethod
    def require_accuracy(self, relative_error: float) -> None:
        """Make its later integrals over the mesh at least this accurate."""

    def amplitudes(self, times: Floats) -> Floats:
        """The action's amplitude at some times."""
        amplitude = self.amplitude
        if amplitude is None:
            return np.ones(len(times))
        if isinstance(amplitude, Amplitude):
            return np.array([amplitude(time) for time in times.tolist()])

        # A user's function may fail on one rank alone. `collective` then raises on all ranks.
        with collective(self.domain.comm):
            amplitudes = np.array([float(amplitude(time)) for time in times.tolist()])
            self._check_finite(amplitudes, times)
            return amplitudes

    def _check_finite(self, by_time: Floats, times: Floats) -> None:
        """Raise `InputError`, on this rank alone, at the first time whose number is not finite."""
        is_finite = np.isfinite(by_time)
        if not is_finite.all():
            raise self._not_finite(times[~is_finite][0])

    def _checked_vector(self, moments: Floats, time: float | None = None) -> Floats:
        """A field's vector, from its `moments`: its integrals against the basis functions.

        If one is not finite, all ranks raise `InputError`. The `time` is only for its message.
        """
        if on_any_rank(self.domain.comm, not np.isfinite(moments).all()):
            raise self._not_finite(time)
        return self.domain.vector(moments)

    def _not_finite(self, time: float | None) -> InputError:
        when = "" if time is None else f" at t = {self._timeline.text(float(time))}"
        return InputError(
            f"{self.action.name} is not finite{when}. Check its expression and amplitude."
        )
