"""The equation of equilibrium for an increment, condensed onto the traces and factored.

    (Wᵀ D W + G + V / Δt) Δu = r,       D = the modulus of each mode over the step.

Where the bulk modulus K in D far exceeds the shear modulus μ, as it comes to in any body that
flows, most of it is split off: the stress p that it carries becomes an unknown, with the equation
W Δu - c p = 0 for a compliance c of about 1 / K. What remains is well conditioned, and K may be
infinite. Each cell eliminates all of its p but the mean, which only the traces can resist.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError, collective, on_any_rank
from wg_dolfinx.solvers.condensation import Condensation
from wg_dolfinx.solvers.local_matrix import add_patches
from wg_dolfinx.solvers.trace.solver import Pressure, TraceSolver, TraceSystem
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.step.pressure_shift import PressureShift
from wg_dolfinx.viscoelastic.terms.term import Term

# The pressure is split off once K / μ exceeds the first somewhere. About the second stays behind.
_NEARLY_INCOMPRESSIBLE, _KEPT = 20.0, 2.0


class Equilibrium:
    """The factors of the cells, and the solver of what they leave.

    A *reduced* vector has, for each cell, the inner part of a local vector, then any pressures
    with the mean last, and then the traces, all after the forward substitution.

    Args:
        compliances: 1 / D for each batch, by block, mode and lane. One block may stand for all.
        more: Terms to add to those of the body.
        solves: About how many solves it will serve. By default, those of the solver's plan.

    Attributes:
        layout: That of a reduced vector.
        stiffness: D without what is split off, shaped like `compliances`.
        gains: For each batch, the whole of D W Δu in each bulk mode, over its pressure unknown.
    """

    def __init__(
        self,
        body: Body,
        dt: float,
        compliances: list[Floats],
        solver: TraceSolver,
        more: Sequence[Term] = (),
        solves: float | None = None,
    ) -> None:
        self._terms = [*body.terms, *more]
        self._body, self._dt, cells, bulk = body, dt, body.cells, body.arms.bulk
        size = body.model.geometry.basis.shape[1]
        # A shear mode has the modulus 2 μ, and a bulk mode size × K.
        shears = [2 * c[:, : bulk.start].mean(axis=1, keepdims=True) for c in compliances]
        self._pairs = pairs = list(zip(compliances, shears, strict=True))
        stiff = any((size * _NEARLY_INCOMPRESSIBLE * c[:, bulk] < soft).any() for c, soft in pairs)
        self._count = count = cells.stress_basis.size * on_any_rank(body.comm, stiff)
        self._traces = body.model.trace_dofs.size
        self._size = self._traces + len(body.model.patches) * bool(count)
        self._solver = solver
        self.system = self._system(solves, fold=True)
        self.layout = cells.layout_of([(c.size,) for c in self.condensations])

    def renew(self, solves: float, fold: bool = True) -> None:
        """Replace the solver, as `TraceSolver.system` says. Reduced vectors stay valid."""
        self.system.destroy()
        self.system = self._system(solves, fold)

    def _system(self, solves: float | None, fold: bool) -> TraceSystem:
        body = self._body
        self.condensations: list[Condensation] = []
        self.stiffness: list[Floats] = []
        self.gains: list[Floats] = []
        self._scales: list[Floats] = []
        matrix, pressures = body.cells.pattern.zeros(), []
        definite = all(term.definite for term in body.terms)
        self._shift = PressureShift(body) if self._count and not definite else None
        with collective(body.comm):
            for batch, (compliance, shear) in enumerate(self._pairs):
                pressures.append(self._condense(batch, compliance, shear, matrix))
        pressure = self._pressure(pressures) if self._count else None
        del pressures
        return self._solver.system(matrix, pressure, definite, solves=solves, may_fold=fold)

    def _condense(
        self, i: int, compliance: Floats, shear: Floats, matrix: sparse.bsr_array
    ) -> Floats:
        """Factor a batch. Returns each cell's row for its mean pressure, and then |T| / μ."""
        body, count, batch = self._body, self._count, self._body.cells.batches[i]
        modes, inner, size = (
            body.arms.modes,
            body.cells.num_inner,
            body.model.geometry.basis.shape[1],
        )
        split = slice(body.arms.bulk.start, body.arms.bulk.start + count)
        volumes, outer = body.cells.stress_basis.volumes[batch.patches], int(count > 0)
        # With this scale, the mean pressure is a stress, and its row is ∮ ub·n.
        scale = lanes.pack(np.sqrt(size * volumes))[:, None]
        excess = 1 + size * _KEPT * compliance[:, split] / shear
        kept = compliance.copy()
        kept[:, split] += shear / (size * _KEPT)
        stiffness, soft = 1 / kept, scale**2 * compliance[:, split] * excess
        places = np.hstack([self._traces + batch.patches[:, None]] * outer + [batch.dofs])
        condensation = Condensation(places, inner + count - outer, symmetric=True)
        rows = np.empty((len(volumes), outer * places.shape[1]))
        softness = lanes.unpack(scale**2 * shear, len(volumes)) / size
        for cells, blocks in lanes.chunks(len(volumes), 2 * condensation.size**2):
            W = modes.columns(i, blocks)
            coupling = W[:, :, split] * scale[blocks, None]
            W *= (stiffness[blocks] if len(stiffness) > 1 else stiffness)[:, None]
            A = modes.stiffness(i, blocks, W)
            for term in self._terms:
                term.add_stiffness(i, blocks, self._dt, A)
            if count:
                A = _bordered(A, coupling, soft[blocks], inner)
            pivots, schur = condensation.factor(cells, A)
            definite = all(term.definite for term in body.terms)
            if not np.isfinite(schur[:, -1]).all() or (definite and pivots[:, :inner].min() <= 0):
                raise SolveError(
                    f"A cell's matrix is singular to working precision at a step of {self._dt:g}. "
                    "Bring the moduli, and the step and the relaxation times, closer together."
                )
            if self._shift:
                self._shift.apply(i, cells, blocks, schur, _KEPT / softness[cells, 0])
            add_patches(matrix, batch.facets[cells], np.ascontiguousarray(schur[:, outer:, outer:]))
            rows[cells] = schur[:, :outer].reshape(len(schur), -1)
        self.condensations.append(condensation)
        self.stiffness.append(stiffness)
        self.gains.append(scale * excess)
        self._scales.append(scale)
        return np.hstack([rows, softness])

    def _pressure(self, by_batch: list[Floats]) -> Pressure:
        shape = (self._size - self._traces, self._traces)
        divergence, (compliance, softness) = sparse.csr_array(shape), np.zeros((2, shape[0]))
        for batch, rows in zip(self._body.cells.batches, by_batch, strict=True):
            indices = batch.patches.repeat(batch.dofs.shape[1]), batch.dofs.ravel()
            divergence += sparse.csr_array((rows[:, 1:-1].ravel(), indices), shape=shape)
            compliance[batch.patches], softness[batch.patches] = -rows[:, 0], rows[:, -1]
        return Pressure(divergence, compliance, softness)

    def reduced(self, force: Floats, swelling: Floats | None = None) -> Floats:
        """A local vector of forces, after the forward substitution.

        `swelling` is a vector of modes, whose bulk ones are what W Δu - c p is to be.
        """
        cells, arms, vector = self._body.cells, self._body.arms, np.zeros(self.layout.size)
        inner, views = cells.num_inner, (cells.layout.views(force), self.layout.views(vector))
        for i, (own, x) in enumerate(zip(*views, strict=True)):
            x[:, :inner], x[:, inner + self._count :] = own[:, :inner], own[:, inner:]
            if swelling is not None and self._count:
                bulk = arms.modes.layout.views(swelling)[i][:, arms.bulk]
                x[:, inner : inner + self._count] = self._scales[i] * bulk[:, ::-1]
            self.condensations[i].forward(x)
        return vector

    def reduced_strain(self, growth: Floats) -> Floats:
        """The reduced vector with which the growth of a given strain enters."""
        modes, stress = self._body.arms.modes, growth.copy()
        for view, stiffness in zip(modes.layout.views(stress), self.stiffness, strict=True):
            view *= stiffness
        return self.reduced(modes.force(stress), growth)

    def solve(
        self, reduced: Floats, traction: Floats | None, moved: Floats | None
    ) -> tuple[Floats, Floats]:
        """The traces and mean pressures, and the reactions. `moved` is at the fixed unknowns."""
        rhs = np.zeros(self._size)
        if traction is not None:
            rhs[: self._traces] = traction
        for condensation, x in zip(self.condensations, self.layout.views(reduced), strict=True):
            condensation.scatter(x, rhs)
        if not self._shift:
            return self.system.solve(rhs, moved)
        self._shift.before(rhs)
        solution, reactions = self.system.solve(rhs, moved)
        self._shift.after(solution)
        return solution, reactions


def _bordered(A: Floats, coupling: Floats, compliance: Floats, inner: int) -> Floats:
    """The matrices with rows and columns for the pressures, in the order of a reduced vector."""
    blocks, size, count, width = coupling.shape
    whole = np.empty((blocks, size + count, size + count, width))
    pressures = slice(inner, inner + count)
    parts = (slice(inner), slice(inner)), (slice(inner, None), slice(inner + count, None))
    for old_rows, rows in parts:
        whole[:, rows, pressures] = coupling[:, old_rows, ::-1]
        whole[:, pressures, rows] = coupling[:, old_rows, ::-1].swapaxes(1, 2)
        for old_columns, columns in parts:
            whole[:, rows, columns] = A[:, old_rows, old_columns]
    whole[:, pressures, pressures] = -compliance[:, ::-1, None] * np.eye(count)[..., None]
    return whole
