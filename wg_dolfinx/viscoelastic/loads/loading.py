"""The loads and prescribed motions as vectors that change in time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.assembly.patches import unit_mass
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.loads.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.time_factors import as_function, switching_times


@dataclass(eq=False)
class Term:
    """One vector of an action. A product g(t) F(x) has the `factor` g, and keeps F as `shape`.

    Attributes:
        places: Its entries among the cell dofs, or in a trace vector.
        extract: Takes the assembled form to those entries.
        part: Its place in a sample, which holds g, or else the entries themselves.
    """

    action: Action
    form: fem.Form
    places: Indices | slice
    extract: Callable[[Floats], Floats]
    factor: Callable[[float], float] | None
    part: slice
    shape: Floats | None = None

    def values(self, sample: Floats) -> Floats:
        """Its entries, given a sample."""
        return sample[self.part] if self.shape is None else sample[self.part] * self.shape


class Loading:
    """All actions. A sample is a flat vector that holds them at one time, and is linear in them.

    Attributes:
        breaks: The times at which a load is known to jump or to bend.
        predictable: Whether every load is linear between those times.
    """

    def __init__(self, space: WeakSpace, actions: Sequence[Action], time: fem.Constant) -> None:
        self._space, self._comm, self._time = space, space.mesh.comm, time
        self.terms: list[Term] = []
        self.size, self.predictable = 0, True
        tables, switches = [], []
        for action in actions:
            if not is_zero(action.value):
                self._add(action)
                switches += switching_times(action.value, time)
                if isinstance(action.amplitude, Amplitude):
                    tables.append(action.amplitude.times)
                elif action.amplitude is not None:
                    self.predictable = False
        self.breaks = Breaks(tables, switches)
        self._data = Snapshot(action.value for action in actions)
        self._assemble_shapes()

    def _add(self, action: Action) -> None:
        weak, k = self._space, self._space.trace_degree
        if action.role == "body":
            space, cells = weak.cell, np.flatnonzero(action.where).astype(np.int32)
            measure = ufl.dx(1, domain=weak.mesh, subdomain_data=[(1, cells)])
            places: Indices | slice = slice(None)
            extract, size = np.asarray, space.dofmap.list.size * weak.shape[0]
        else:
            space = weak.trace
            facets, pairs = weak._skeleton.one_side(action.where)
            if not action.is_support:
                # A force is a sum over the ranks, so only the owner counts a facet.
                owned = facets < weak._skeleton.index_map.size_local
                facets, pairs = facets[owned], pairs[owned]
            measure = weak._skeleton.ds(pairs, [])
            places, matrix = self._facet_entries(facets, action.is_support)
            extract, size = matrix.dot, matrix.shape[0]
        for factor, field in separate(action.value, self._time) or [(None, action.value)]:
            if is_zero(field):
                continue
            degree = min(estimate_total_polynomial_degree(expand_derivatives(field)), k + 7) + k + 1
            form = ufl.inner(field, ufl.TestFunction(space)) * measure(degree=degree)
            compiled = compile_form(form, weak.entity_maps)
            function = None if factor is None else as_function(factor, self._time)
            self.predictable &= isinstance(factor, ufl.classes.ScalarValue)
            part = slice(self.size, self.size + (size if factor is None else 1))
            self.terms.append(Term(action, compiled, places, extract, function, part))
            self.size = part.stop

    def _facet_entries(self, facets: Indices, is_support: bool) -> tuple[Indices, sparse.csr_array]:
        trace, dim = self._space.trace, self._space.shape[0]
        dofs = unrolled(trace.dofmap.list, dim)
        blocks = np.tile(np.eye(dofs.shape[1]), (len(facets), 1, 1))
        if is_support:
            inverse = np.kron(np.linalg.inv(unit_mass(trace.element.basix_element)), np.eye(dim))
            blocks = inverse / self._space._skeleton.facet_measures[facets, None, None]
        entries = unrolled(facets[:, None], dofs.shape[1])
        rows, columns = np.broadcast_arrays(entries[:, :, None], dofs[facets][:, None])
        shape = (dofs.size,) * 2
        matrix = sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        places = np.flatnonzero(np.diff(matrix.indptr))
        return places, matrix[places]

    def _assembled(self, term: Term, when: str) -> Floats:
        values = term.extract(fem.assemble_vector(term.form).array)
        if on_any_rank(self._comm, not np.isfinite(values).all()):
            raise _not_finite(term.action, when)
        return values

    def _assemble_shapes(self) -> None:
        for term in self.terms:
            if term.factor is not None:
                term.shape = self._assembled(term, "")

    def refresh(self) -> bool:
        """Take up what the user changed in constants and functions. Says if there was anything."""
        if not on_any_rank(self._comm, self._data.changed()):
            return False
        self._assemble_shapes()
        self._data.update()
        return True

    def sample(self, time: float, side: int = 0) -> Floats:
        """The loads at a time, or their limit from the left (-1) or the right (+1)."""
        when = f" at t = {time:g}"
        if side:
            time = self.breaks.beside(time, side)
        sample = np.empty(self.size)
        for term in self.terms:
            factor = self._amplitude(term.action, time) * (term.factor(time) if term.factor else 1)
            if not math.isfinite(factor):
                raise _not_finite(term.action, when)
            if term.factor:
                sample[term.part] = factor
                continue
            try:
                self._time.value = time
                sample[term.part] = factor * self._assembled(term, when) if factor else 0
            finally:
                self._time.value = 0
        return sample

    def _amplitude(self, action: Action, time: float) -> float:
        if action.amplitude is None or isinstance(action.amplitude, Amplitude):
            return 1.0 if action.amplitude is None else action.amplitude(time)
        with collective(self._comm):
            factor = float(action.amplitude(time))
            if not math.isfinite(factor):
                raise _not_finite(action, f" at t = {time:g}")
        return factor

    def magnitudes(self, samples: Floats) -> Floats:
        """The size of each term (last axis) in some samples, the same on all ranks."""
        squares = np.zeros((*samples.shape[:-1], len(self.terms)))
        for i, term in enumerate(self.terms):
            if not term.factor or self._comm.rank == 0:
                squares[..., i] = np.square(samples[..., term.part]).sum(axis=-1)
        return np.sqrt(self._comm.allreduce(squares))

    def vector(self, role: str, sample: Floats, size: int) -> Floats | None:
        """The sum of the terms with a role, or `None` if there are none."""
        total = None
        for term in self.terms:
            if term.action.role == role:
                total = np.zeros(size) if total is None else total
                total[term.places] += term.values(sample)
        return total


def _not_finite(action: Action, when: str) -> InputError:
    return InputError(f"{action.name} is not finite{when}. Check its expression and amplitude.")
