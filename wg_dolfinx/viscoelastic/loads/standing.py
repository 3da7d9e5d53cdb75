"""A part of a load that is a product g(t) F(x). It is integrated once, and then only scaled.

The integrals of the *field* F against the basis functions give a vector, the *shape*. The part's
vector is a sum of *terms*, each a number, its *coefficient*, times a shape. Usually there is one:

    vector(t) = amplitude(t) g(t) shape,   where the amplitude is the user's, or else 1.

Such a part *stands*. A part that is no such product *moves*, and is integrated anew at each time.

A load may also hold gridded data, such as the thickness of an ice sheet in space and time:

    D(x, t) = Σ weight[i](t) pattern[i](x),   where each pattern has a peak of 1.

The part then has a term for each pattern, and nothing is approximated:

    vector(t) = Σ amplitude(t) g(t) weight[i](t) shape[i].

The sum is too long to write into g and F. It is kept in a `Slices`, with the `patterns`, their
`weights` at any times, and the `largest` |D|. In its place, g and F each hold a placeholder:

- F holds the *envelope*, a look-up of the largest |D| over time at each node. It only decides how
  finely F is integrated. For shape[i], pattern[i] takes its place.
- g holds the *clock*, a look-up in time that is 1 within the data's times. Outside them it is 1,
  0 or an error, as the user has chosen for the grid.

If the user gives a number c for D outside the grid, then c is a part of its own, and this part's D
is the data minus c.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import named
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.parts import Part
from wg_dolfinx.viscoelastic.loads.separation import Product
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.gridded import moments_of_patterns
from wg_dolfinx.viscoelastic.loads.space.integral import Integral


class Standing(Part):
    """A product g(t) F(x). Its methods are collective.

    `values` gives the terms' coefficients at some times, and `vector` turns those of one time into
    the load's vector. All ranks have the same coefficients, but each has its own shapes.

    Args:
        action: The load or prescribed motion that it is a part of.
        domain: The action's cells or facets.
        start: The index of the part's first coefficient in a *sample*: a flat array with the
            `values` of all parts at one time, side by side. Each term here takes one column of it.
        product: The expressions of g, which it calls its `factor`, and of F.
        time: The constant that stands for the time in g.

    Attributes:
        factor: The function g, in UFL.
        program: The same, as a list of scalar operations that NumPy can run.
        shapes: The vector of F for each term. Each is flat, and has this rank's entries.
    """

    is_moving = False

    def __init__(
        self, action: Action, domain: Domain, start: int, product: Product, time: fem.Constant
    ) -> None:
        self._slices = product.slices
        term_count = len(self._slices.patterns) if self._slices else 1
        # A term takes one column, since one coefficient fixes it. This makes `self.terms`.
        super().__init__(action, domain, start, term_count, term_width=1)

        self.factor = product.factor
        self.program = Program(product.factor, time)
        self._integral = integral_of(action.name, domain, product.field, time)
        self._integrate()

    @property
    def unit(self) -> float:
        """The largest coefficient that a term can have if g and the action's amplitude are 1.

        The search for fast changes of a load in time bounds g alone. It uses this number to turn a
        change of g into one of the coefficients, and an allowed error in them into one in g.
        """
        # Each pattern has a peak of 1, so the weights carry the data's size, up to the largest |D|.
        return self._slices.largest if self._slices else 1.0

    def refresh(self) -> None:
        """Integrate F again, with the present values of its constants and functions."""
        self._integral.refresh()
        self._integrate()

    def _integrate(self) -> None:
        """Set the shapes from the field's moments: its integrals against the basis functions."""
        moments_by_term: Iterable[Floats]
        if self._slices is None:
            moments_by_term = [self._integral.moments()]
        else:
            # `integral_of` gives an `Integral`, which uses NumPy, or a `Compiled`, which uses a
            # form. A `Compiled` refuses gridded data, so this is an `Integral`.
            assert isinstance(self._integral, Integral)
            moments_by_term = moments_of_patterns(self._integral, self._slices)

        # `_checked_vector` raises on all ranks if a moment is not finite. Its vector holds the
        # moments, or the field's L2 projection if the domain asks for that.
        self.shapes = [self._checked_vector(moments) for moments in moments_by_term]
        # Other code reads the shapes term by term, so each of `terms` gets its own.
        for term, shape in zip(self.terms, self.shapes, strict=True):
            term.shape = shape

        # Forget the old shapes' norms. `strengths` computes the new ones when it needs them.
        self._shape_norms: Floats | None = None

    def values(self, times: Floats) -> Floats:
        """The coefficient of each term, amplitude × g × weight, by time and term."""
        by_operation = self.program.run(time=times)  # The values of all operations, g among them.
        with named(self.action.name):  # An error gets the action's name.
            (g,) = self.program.results(by_operation)
        scaled_g = self.amplitudes(times) * g  # (time,)
        self._check_finite(scaled_g, times)
        if self._slices is None:
            return scaled_g[:, None]  # (time, 1), for the single term.

        # The weights need the time at which D is looked up, such as t / 10. That is the operand of
        # the clock in g. Outside the data's times the weights keep their values at the nearest end,
        # and the clock has already made g zero if those must not count.
        (operand,) = self.program.operation_of(self._slices.clock).operands
        grid_times = np.broadcast_to(by_operation[operand], len(times))  # It may be one number.
        with named(self.action.name):
            self._slices.refuse_gaps(grid_times[scaled_g != 0])
        return scaled_g[:, None] * self._slices.weights(grid_times)

    def magnitudes(self, values: Floats) -> Floats:
        """The size of each term's coefficient, by time and term."""
        return np.abs(values)

    def vector(self, values: Floats) -> Floats | float:
        """The part's vector from the coefficients of one time, or a plain 0 if all vanish."""
        # Of a grid's many terms, only those near the time are not zero.
        return sum(values[i] * self.shapes[i] for i in np.flatnonzero(values))

    def strengths(self, times: Floats) -> Floats:
        """One signed number for the size of the whole part, at each time.

        It serves to find the time at which the part peaks.

        For a single term it is the coefficient. For several, it is Σ coefficient × |shape|.
        Only the second includes the size of F, so the strengths of two parts are not comparable.
        """
        if len(self.shapes) == 1:
            return self.values(times)[:, 0]  # The only column of (time, term).

        if self._shape_norms is None:
            squares = np.array([np.vdot(shape, shape) for shape in self.shapes])
            self._shape_norms = np.sqrt(self.domain.comm.allreduce(squares))
        return self.values(times) @ self._shape_norms  # (time, term) @ (term,)

    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        """Never called. It bounds an input that varies in space, and g(t) has none."""
        raise AssertionError("A factor g(t) has no input that varies in space.")

    def require_accuracy(self, relative_error: float) -> None:
        """Do nothing. The request is for the integrals that a moving part makes at each new time.

        This part makes none: a new time only scales the shapes that it already has.
        """
