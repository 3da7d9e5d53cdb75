"""A load that is no product g(t) F(x), such as a wheel that rolls along a surface.

Such a load is a(t) f(x, t): an optional *amplitude* a times a *field* f. Its *vector* must be
integrated anew at each time, over this rank's cells or facets:

    vector[i] = a(t) ∫ f(x, t) · φ[i](x) dx,   for each basis function φ[i].

The code in loads/time/ follows every `Part` of the loads by fitting polynomials in time to its
`values`. For a product, the only value is g(t). Here the values are the whole vector, so they
differ between ranks. That code also uses:

- `magnitudes` and `strengths`, norms over all ranks, to tell how large the load is.
- `require_accuracy` and `noise`, so as not to take errors of integration for changes in time.
- `program`, `leaf_bounds` and `unit`, if the part `has_bounds`, to find pulses between the fitted
  times by interval arithmetic.
"""

from __future__ import annotations

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.parts import Part
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.integral import Integral


class Moving(Part):
    """A field that is no sum of products. Its methods are collective.

    Args:
        action: The load or prescribed motion, all of which is this one part.
        domain: The action's cells or facets.
        start: Where its values begin in a *sample*, the flat array of all parts' values at a time.
        time: The constant that stands for the time in the action's value.

    Attributes:
        program: The field without the amplitude, as a list of scalar operations that can be run on
            numbers or on intervals.
        noise: The largest estimated error of integration in any vector since `refresh`, as a norm.
    """

    is_moving = True

    def __init__(self, action: Action, domain: Domain, start: int, time: fem.Constant) -> None:
        # A `Part` is a sum of *terms*, each with `term_width` columns of the sample. Here there is
        # one, with a column for each of the `domain.size` entries of this rank's vector.
        super().__init__(action, domain, start, term_count=1, term_width=domain.size)
        self._integral = integral_of(action.name, domain, action.value, time)
        self.program = self._integral.program

        # An `Integral` has a planner, which adapts the quadrature to the field. A field that needs
        # a compiled form has none: its rule is fixed, and it has no bounds and no error estimate.
        self._planner = self._integral.planner if isinstance(self._integral, Integral) else None
        if self._planner is not None and action.floor:
            # The planner judges its errors against the load's peak, the largest integral so far,
            # but at least `least_peak`. This saves refining a field that is mere round-off.
            # `floor` is a size of the field below which it does not matter. Times the domain's
            # length, area or volume, its `extent`, that is a size of the integral.
            self._planner.least_peak = action.floor * domain.extent

    @property
    def has_bounds(self) -> bool:
        """Whether interval arithmetic can bound the field."""
        return self._planner is not None

    @property
    def unit(self) -> float:
        """The norm that its vector would have if the field were 1 in one component."""
        return self.domain.unit_norm

    def refresh(self) -> None:
        """Take up the present values of constants and functions, and forget the `noise`."""
        self._integral.refresh()
        self.noise = 0.0

    def values(self, times: Floats) -> Floats:
        """Its vector at some times, by time and entry. Computing them may increase `noise`."""
        vectors = [
            self._vector_at(time, amplitude)
            for time, amplitude in zip(times.tolist(), self.amplitudes(times), strict=True)
        ]
        if len(vectors) == 1:
            return vectors[0][None, :]  # A view with the axes (1, entry), which spares a copy.
        return np.reshape(vectors, (len(vectors), self.domain.size))

    def _vector_at(self, time: float, amplitude: float) -> Floats:
        """The amplitude times the field's vector at one time. It updates `noise`."""
        if amplitude == 0:
            return np.zeros(self.domain.size)

        # The integrals ∫ f φ, by cell or facet, basis function and component.
        moments = self._integral.moments(time)
        # `Part` turns them into a flat vector, or raises `InputError` if one is not finite.
        vector = self._checked_vector(moments, time)
        if amplitude != 1:
            vector *= amplitude

        # The call of `moments` has set `relative_error`: its estimated error beyond the tolerance,
        # over the load's size. It is the same on all ranks, so all or none take the norm.
        if self._planner is not None and self._planner.relative_error:
            (norm,) = self.magnitudes(vector)
            self.noise = max(self.noise, self._planner.relative_error * norm)
        return vector

    def magnitudes(self, values: Floats) -> Floats:
        """The Euclidean norm of each vector over all ranks: (..., entry) gives (..., term).

        The last axis has the length 1, since this part has one term.
        """
        squares = np.einsum("...i,...i->...", values, values)[..., None]
        return np.sqrt(self.domain.comm.allreduce(squares))

    def vector(self, values: Floats) -> Floats:
        """Its vector, given its values at one time. For a moving part they are the same."""
        return values

    def strengths(self, times: Floats) -> Floats:
        """The norm of its vector over all ranks, at each of some times."""
        norms = self.magnitudes(self.values(times))  # (time, term), with one term.
        return norms[:, 0]

    def leaf_bounds(self, leaf: Expr, component: Component) -> Interval:
        """The range of one component of a leaf on each of this rank's whole cells or facets.

        A *leaf* is an input of `program`, such as the position. `component` is an index into it,
        such as (0,) for the coordinate x, or () for a scalar.
        """
        assert self._planner is not None  # Only a part that `has_bounds` is asked.
        return self._planner.undivided_bounds(leaf, component)

    def require_accuracy(self, relative_error: float) -> None:
        """Make its later integrals at least this accurate. A fixed rule stays as it is."""
        if self._planner is not None:
            self._planner.tolerance = min(self._planner.tolerance, relative_error)
