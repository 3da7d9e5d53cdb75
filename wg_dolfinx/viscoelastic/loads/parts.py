"""The two kinds of part that an action's value splits into, and the terms that they give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, collective, named, on_any_rank
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.loads.separation import Product
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.integral import Integral


@dataclass(eq=False)
class LoadTerm:
    """One vector of an action.

    Attributes:
        action: The action.
        places: Its entries among the cell dofs, or in a trace vector.
        part: Its place in a sample, which holds g if the term is a product g(t) F(x), and else
            the entries themselves.
        shape: F, for a product.
    """

    action: Action
    places: Indices | slice
    part: slice
    shape: Floats | None = None

    def values(self, sample: Floats) -> Floats:
        """Its entries, given a sample."""
        return sample[self.part] if self.shape is None else sample[self.part] * self.shape


class Part:
    """Terms that are sampled together. Its methods are collective.

    Attributes:
        program: What it depends on in time, its amplitude aside.
        terms: Its terms.
        columns: Their place in a sample.
        noise: A size below which its changes in time may be errors of integration.
    """

    program: Program
    noise = 0.0

    def __init__(self, action: Action, place: Domain, start: int, count: int, length: int) -> None:
        self.action, self.place = action, place
        self.columns = slice(start, start + count * length)
        firsts = start + length * np.arange(count)
        self.terms = [
            LoadTerm(action, place.entries, slice(i, i + length)) for i in firsts.tolist()
        ]

    @property
    def is_blind(self) -> bool:
        """Whether only samples can tell how it changes in time."""
        return not isinstance(self.action.amplitude, Amplitude | None)

    @property
    def unit(self) -> float:
        """The magnitude that a term has if `program` is 1."""
        return 1.0

    def refresh(self) -> None:
        """Take up the present values of constants and functions."""
        raise NotImplementedError

    def values(self, times: Floats) -> Floats:
        """Its columns of the samples at some times, one a row."""
        raise NotImplementedError

    def magnitudes(self, values: Floats) -> Floats:
        """The size of each term (last axis) in some of its values."""
        raise NotImplementedError

    def amplitudes(self, times: Floats) -> Floats:
        """The action's amplitude at some times."""
        amplitude = self.action.amplitude
        if amplitude is None:
            return np.ones(len(times))
        if isinstance(amplitude, Amplitude):
            return np.array([amplitude(time) for time in times.tolist()])
        with collective(self.place.comm):
            return self._finite(np.array([float(amplitude(t)) for t in times.tolist()]), times)

    def _finite(self, values: Floats, times: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise self._not_finite(times[np.argwhere(~np.isfinite(values))[0, 0]])
        return values

    def _vector(self, moments: Floats, time: float | None = None) -> Floats:
        if on_any_rank(self.place.comm, not np.isfinite(moments).all()):
            raise self._not_finite(time)
        return self.place.vector(moments)

    def _not_finite(self, time: float | None) -> InputError:
        when = "" if time is None else f" at t = {time if time > 1e-299 else 0:g}"
        return InputError(
            f"{self.action.name} is not finite{when}. Check its expression and amplitude."
        )


class Standing(Part):
    """A product g(t) F(x), or one for each pattern of a grid. F is integrated once."""

    def __init__(
        self, action: Action, place: Domain, start: int, product: Product, time: fem.Constant
    ) -> None:
        self._slices = slices = product.slices
        super().__init__(action, place, start, len(slices.patterns) if slices else 1, 1)
        self.program = Program(product.factor, time)
        self._integral = integral_of(action.name, place, product.field, time)
        self._integrate()

    @property
    def unit(self) -> float:
        """The magnitude that a term has if `program` is 1."""
        return self._slices.largest if self._slices else 1.0

    def refresh(self) -> None:
        """Take up the present values of constants and functions."""
        self._integral.refresh()
        self._integrate()

    def _integrate(self) -> None:
        integral: Any = self._integral
        every = integral.moments_of_slices(self._slices) if self._slices else [integral.moments()]
        for term, moments in zip(self.terms, every, strict=True):
            term.shape = self._vector(moments)

    def values(self, times: Floats) -> Floats:
        """The factors g at some times, one a row."""
        values = self.program.run(None, times)
        with named(self.action.name):
            (factor,) = self.program.results(values)
        factors = self._finite(self.amplitudes(times) * factor, times)[:, None]
        if self._slices is None:
            return factors
        clock = next(s for _, s in self.program.operators() if s.operator is self._slices.clock)
        return factors * self._slices.weights(
            np.broadcast_to(values[clock.operands[0]], len(times))
        )

    def magnitudes(self, values: Floats) -> Floats:
        """The size of each term (last axis) in some of its values."""
        return np.abs(values)


class Moving(Part):
    """A value that is no sum of products. It is integrated anew at each time."""

    def __init__(self, action: Action, place: Domain, start: int, time: fem.Constant) -> None:
        super().__init__(action, place, start, 1, place.size)
        self.integral = integral_of(action.name, place, action.value, time)
        self.integral.floor = action.floor and action.floor * place.extent
        self.program = self.integral.program

    @property
    def is_blind(self) -> bool:
        """Whether only samples can tell how it changes in time."""
        return super().is_blind or not isinstance(self.integral, Integral)

    @property
    def unit(self) -> float:
        """The magnitude that its term has if `program` is 1."""
        return self.place.unit

    def refresh(self) -> None:
        """Take up the present values of constants and functions."""
        self.integral.refresh()
        self.noise = 0.0

    def values(self, times: Floats) -> Floats:
        """Its vector at some times, one a row."""
        rows = list(map(self._at, times.tolist(), self.amplitudes(times)))
        return rows[0][None] if len(rows) == 1 else np.reshape(rows, (len(rows), self.place.size))

    def _at(self, time: float, amplitude: float) -> Floats:
        if not amplitude:
            return np.zeros(self.place.size)
        vector = self._vector(self.integral.moments(time), time)
        if amplitude != 1:
            vector *= amplitude
        if self.integral.error:
            self.noise = max(self.noise, self.integral.error * self.magnitudes(vector)[0])
        return vector

    def magnitudes(self, values: Floats) -> Floats:
        """The norm over all ranks of each vector, on a last axis of length 1."""
        squares = np.einsum("...i,...i->...", values, values)[..., None]
        return np.sqrt(self.place.comm.allreduce(squares))
