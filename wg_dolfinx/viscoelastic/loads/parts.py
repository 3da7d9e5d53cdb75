"""The two kinds of part that a load is split into, and the vectors that they give.

An *action* is a load or a prescribed motion: a field on some cells or facets, times an optional
amplitude in time. Its field is split into *parts*:

- A `Standing` part is a product g(t) F(x). Its vector is integrated once, and then only scaled.
- A `Moving` part is no such product. Its vector is integrated anew at each time.

A part's vector is a sum of *terms*. There is one term, unless the part holds gridded data.

A *sample* is the flat array of numbers that fixes all loads at one time. Each part has some of its
columns: a standing part keeps its factor g there, and a moving part its whole vector.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, collective, named, on_any_rank
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.loads.separation import Product
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.gridded import moments_of_patterns
from wg_dolfinx.viscoelastic.loads.space.integral import Integral
from wg_dolfinx.viscoelastic.loads.time.breaks import FIRST_INSTANT


@dataclass(eq=False)
class LoadTerm:
    """One of the vectors whose sum is an action's vector.

    Attributes:
        action: The action.
        places: Where the vector belongs among the cell dofs, or among the traces' dofs.
        part: The term's columns in a sample.
        shape: For a standing part the vector of F, and for a moving part `None`.
    """

    action: Action
    places: Indices | slice
    part: slice
    shape: Floats | None = None

    def values(self, sample: Floats) -> Floats:
        """The vector at the time of a sample."""
        if self.shape is None:
            return sample[self.part]
        return sample[self.part] * self.shape


class Part(ABC):
    """Some terms of one action that are sampled together. Its methods are collective.

    Args:
        action: The action.
        domain: The action's cells or facets.
        start: The part's first column in a sample.
        term_count: The number of its terms.
        term_width: The number of columns that each term takes.

    Attributes:
        program: The expression through which the part depends on time, its amplitude aside.
        terms: Its terms.
        columns: Its columns in a sample.
        noise: A magnitude below which its changes in time may be errors of integration.
        is_moving: Whether it is a `Moving` part.
    """

    program: Program
    is_moving: bool

    def __init__(
        self, action: Action, domain: Domain, start: int, term_count: int, term_width: int
    ) -> None:
        self.action = action
        self.domain = domain
        self.noise = 0.0
        self.columns = slice(start, start + term_count * term_width)

        self.terms = []
        for i in range(term_count):
            first = start + i * term_width
            self.terms.append(LoadTerm(action, domain.entries, slice(first, first + term_width)))

    @property
    def has_bounds(self) -> bool:
        """Whether interval arithmetic can bound `program`, and so find any pulse in it."""
        return True

    @property
    def is_blind(self) -> bool:
        """Whether only samples can tell how it changes in time."""
        # An `Amplitude` is a table. Any other amplitude is a Python function.
        has_python_amplitude = not isinstance(self.action.amplitude, Amplitude | None)
        return has_python_amplitude or not self.has_bounds

    @property
    @abstractmethod
    def unit(self) -> float:
        """The magnitude that a term has if `program` and the amplitude are 1."""

    @abstractmethod
    def refresh(self) -> None:
        """Take up the present values of constants and functions."""

    @abstractmethod
    def values(self, times: Floats) -> Floats:
        """Its share of the samples at some times, by time and column."""

    @abstractmethod
    def magnitudes(self, values: Floats) -> Floats:
        """The size of each term, by time and term, from `values` by time and column."""

    @abstractmethod
    def vector(self, values: Floats) -> Floats | float:
        """The sum of its terms' vectors, given its `values` at one time. It may be a plain 0."""

    @abstractmethod
    def strengths(self, times: Floats) -> Floats:
        """One number for the size of the whole part, at each of some times."""

    @abstractmethod
    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        """The range on each cell or facet of an input of `program`, such as the coordinate x."""

    @abstractmethod
    def require_accuracy(self, relative_error: float) -> None:
        """Make its later integrals over the mesh at least this accurate."""

    def amplitudes(self, times: Floats) -> Floats:
        """The action's amplitude at some times."""
        amplitude = self.action.amplitude
        if amplitude is None:
            return np.ones(len(times))
        if isinstance(amplitude, Amplitude):
            return np.array([amplitude(time) for time in times.tolist()])

        # A user's function may fail on one rank alone.
        with collective(self.domain.comm):
            values = np.array([float(amplitude(time)) for time in times.tolist()])
            self._check_finite(values, times)
            return values

    def _check_finite(self, values: Floats, times: Floats) -> None:
        is_finite = np.isfinite(values)
        if not is_finite.all():
            raise self._not_finite(times[~is_finite][0])

    def _checked_vector(self, moments: Floats, time: float | None = None) -> Floats:
        """The vector of some integrals against the basis functions, if they are finite."""
        if on_any_rank(self.domain.comm, not np.isfinite(moments).all()):
            raise self._not_finite(time)
        return self.domain.vector(moments)

    def _not_finite(self, time: float | None) -> InputError:
        when = ""
        if time is not None:
            # To the user, the instants just after the start are time 0.
            when = f" at t = {time if time > 10 * FIRST_INSTANT else 0:g}"
        return InputError(
            f"{self.action.name} is not finite{when}. Check its expression and amplitude."
        )


class Standing(Part):
    """A product g(t) F(x), which is one term.

    If the product holds a grid in space and time, it has `slices`. They write the grid as a sum of
    *patterns* in space, each with a weight that depends on time. There is then a term for each
    pattern. In place of the grid, g holds a placeholder called the *clock*, and F one called the
    *envelope*.

    Attributes:
        shapes: The vector of F for each term.
    """

    is_moving = False

    def __init__(
        self, action: Action, domain: Domain, start: int, product: Product, time: fem.Constant
    ) -> None:
        self._slices = product.slices
        term_count = len(self._slices.patterns) if self._slices else 1
        super().__init__(action, domain, start, term_count, term_width=1)

        self.program = Program(product.factor, time)
        self._integral = integral_of(action.name, domain, product.field, time)
        self._integrate()

    @property
    def unit(self) -> float:
        return self._slices.largest if self._slices else 1.0

    def refresh(self) -> None:
        self._integral.refresh()
        self._integrate()

    def _integrate(self) -> None:
        moments_by_term: Iterable[Floats]
        if self._slices is None:
            moments_by_term = [self._integral.moments()]
        else:
            assert isinstance(self._integral, Integral)  # A grid cannot be compiled.
            # Each pattern takes the place of the envelope's grid in turn.
            grid = self._slices.envelope.source
            moments_by_term = moments_of_patterns(self._integral, grid, self._slices.patterns)

        self.shapes = [self._checked_vector(moments) for moments in moments_by_term]
        for term, shape in zip(self.terms, self.shapes, strict=True):
            term.shape = shape
        self._shape_norms: Floats | None = None

    def values(self, times: Floats) -> Floats:
        """The factor g of each term at some times, by time and term."""
        steps = self.program.run(time=times)
        with named(self.action.name):
            (factor,) = self.program.results(steps)
        factors = self.amplitudes(times) * factor
        self._check_finite(factors, times)
        if self._slices is None:
            return factors[:, None]

        # The grid may be looked up at any function of the time, such as t / 10. That function is
        # the step of the program that the clock takes as its operand.
        (grid_time_step,) = self.program.operation_of(self._slices.clock).operands
        grid_times = np.broadcast_to(steps[grid_time_step], len(times))
        return factors[:, None] * self._slices.weights(grid_times)

    def magnitudes(self, values: Floats) -> Floats:
        return np.abs(values)

    def vector(self, values: Floats) -> Floats | float:
        # Of a grid's many terms, only those near the time are not zero.
        return sum(values[i] * self.shapes[i] for i in np.flatnonzero(values))

    def strengths(self, times: Floats) -> Floats:
        """The factor g with its sign. Several terms are weighted by the norms of their vectors."""
        if len(self.shapes) == 1:
            return self.values(times)[:, 0]

        if self._shape_norms is None:
            squares = np.array([np.vdot(shape, shape) for shape in self.shapes])
            self._shape_norms = np.sqrt(self.domain.comm.allreduce(squares))
        return self.values(times) @ self._shape_norms

    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        raise AssertionError("A factor g(t) has no input that varies in space.")

    def require_accuracy(self, relative_error: float) -> None:
        """Do nothing. F is integrated only once, so its error does not change with time."""


class Moving(Part):
    """A field that is no sum of products. It is one term."""

    is_moving = True

    def __init__(self, action: Action, domain: Domain, start: int, time: fem.Constant) -> None:
        super().__init__(action, domain, start, term_count=1, term_width=domain.size)
        self._integral = integral_of(action.name, domain, action.value, time)
        self.program = self._integral.program

        # An `Integral` has a planner, which adapts the quadrature to the field. A field that needs
        # a compiled form has none: its rule is fixed, and it has no bounds and no error estimate.
        self._planner = self._integral.planner if isinstance(self._integral, Integral) else None
        if self._planner is not None and action.floor:
            # A field below the action's floor need not be integrated to an accuracy of its own.
            self._planner.least_peak = action.floor * domain.extent

    @property
    def has_bounds(self) -> bool:
        return self._planner is not None

    @property
    def unit(self) -> float:
        return self.domain.unit_norm

    def refresh(self) -> None:
        self._integral.refresh()
        self.noise = 0.0

    def values(self, times: Floats) -> Floats:
        """Its vector at some times, by time and entry."""
        vectors = [
            self._vector_at(time, amplitude)
            for time, amplitude in zip(times.tolist(), self.amplitudes(times), strict=True)
        ]
        if len(vectors) == 1:
            return vectors[0][None]  # This spares a copy.
        return np.reshape(vectors, (len(vectors), self.domain.size))

    def _vector_at(self, time: float, amplitude: float) -> Floats:
        if amplitude == 0:
            return np.zeros(self.domain.size)

        vector = self._checked_vector(self._integral.moments(time), time)
        if amplitude != 1:
            vector *= amplitude
        if self._planner is not None and self._planner.relative_error:
            error = self._planner.relative_error * self.magnitudes(vector)[0]
            self.noise = max(self.noise, error)
        return vector

    def magnitudes(self, values: Floats) -> Floats:
        """The norm of each vector over all ranks, on a last axis of length 1."""
        squares = np.einsum("...i,...i->...", values, values)[..., None]
        return np.sqrt(self.domain.comm.allreduce(squares))

    def vector(self, values: Floats) -> Floats:
        return values

    def strengths(self, times: Floats) -> Floats:
        """The norm of its vector."""
        return self.magnitudes(self.values(times))[:, 0]

    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        assert self._planner is not None  # Only a part that `has_bounds` is asked.
        return self._planner.undivided_bounds(leaf, component)

    def require_accuracy(self, relative_error: float) -> None:
        if self._planner is not None:
            self._planner.tolerance = min(self._planner.tolerance, relative_error)
