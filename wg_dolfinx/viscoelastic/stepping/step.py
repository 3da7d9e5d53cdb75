"""One backward Euler step of a fixed size, condensed onto the traces.

With d = 1 / (1 + rate Δt), the increment Δu of the displacement solves

    Wᵀ (Σ weight d + dashpot / Δt) W Δu = f - Wᵀ Σ weight d z,     then  z ← d (z + W Δu).

The right-hand side is the residual of equilibrium, so round-off never accumulates into a drift.
With K00 = L Lᵀ the inner block of the matrix, the substitution Δu0 = L⁻ᵀ y - K00⁻¹ K0b Δub makes
that block the identity and parts it from the traces. A step works in (y, Δub) throughout, and
Δu0 is recovered only when someone asks for it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.assembly.dense import cholesky, solve_lower
from wg_dolfinx.assembly.lanes import Stacked
from wg_dolfinx.errors import SolveError, collective
from wg_dolfinx.solvers.local_matrix import add_patches
from wg_dolfinx.solvers.system import LinearSystem
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.modes import Batch
from wg_dolfinx.viscoelastic.discretisation.supports import Supports
from wg_dolfinx.viscoelastic.loads.loading import Loading, Term
from wg_dolfinx.viscoelastic.stepping import step_kernels

# Solves with a larger relative error, as on very slender bodies, are refined until it is this.
_ROUND_OFF = 1e-8


@dataclass(eq=False)
class _Loads:
    body: list[tuple[float, Floats]]
    traction: Floats | None
    rhs: Floats
    solution: Floats
    lifting: sparse.csc_array
    fixed: Indices


@dataclass(eq=False)
class Response:
    """The result of one solve. Forces and work are this rank's shares.

    Attributes:
        state: The new z.
        history: What `Step.history` gives for it.
        strain: W Δu.
        local: (y, Δub) of each patch.
        trace: Δub.
    """

    state: Floats
    history: Floats
    strain: Floats
    local: Floats
    trace: Floats
    _loads: _Loads

    @cached_property
    def reaction(self) -> Floats:
        """The force of the supports at each fixed unknown."""
        loads = self._loads
        return loads.solution @ loads.lifting - loads.rhs[loads.fixed]

    def work_along(self, other: Response) -> float:
        """The work of these loads and reactions along the increment of another response."""
        loads = self._loads
        work = self.reaction @ other.trace[loads.fixed]
        work += sum(scale * (force @ other.local) for scale, force in loads.body)
        return float(work if loads.traction is None else work + loads.traction @ other.trace)


class Step:
    """The cell operators and the trace system for one Δt.

    Args:
        make_system: Turns this rank's Schur complement into a solver.
    """

    def __init__(
        self,
        model: Model,
        cells: Cells,
        loading: Loading,
        supports: Supports,
        dt: float,
        make_system: Callable[[sparse.bsr_array], LinearSystem],
    ) -> None:
        self.dt, self._cells, self._loading, self._fixed = dt, cells, loading, supports.fixed
        self._supports = supports
        self._num_traces = model.trace_dofs.size
        schur = cells.pattern.zeros()
        with collective(model.comm):
            pairs = [
                self._condense(b, kept, schur)
                for b, kept in zip(cells.batches, cells.kept, strict=True)
            ]
        self._strain, self._recovery = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        decay = 1 / (1 + dt * cells.rates)
        self._decay = cells.states.views(decay)
        self._weights = cells.states.views(cells.weights * decay)
        self._shapes: dict[Term, tuple[Floats, Floats]] = {}
        self.system = make_system(schur)
        self._refinements = 0
        if self.system.is_direct and not cells.has_dashpots:
            self._refinements = self._count_refinements(model)

    def _count_refinements(self, model: Model) -> int:
        """Solve for a uniform force, and see how much of the answer a second solve corrects."""
        force = np.tile([1.0, 0.6, 0.3][: model.dim], self._num_traces // model.dim)
        state, history = np.zeros(self._cells.states.size), np.zeros(self._cells.locals.size)
        first = self._respond(state, history, [], force, None)
        strains = first.strain, self._correction(first).strain
        size, error = model.comm.allreduce(np.array([strain @ strain for strain in strains])) ** 0.5
        if error <= _ROUND_OFF * size:
            return 0
        if not error < 0.3 * size:
            self.system.destroy()
            raise SolveError(
                f"Round-off swamps the solution at a step of {self.dt:g}: the body is too slender, "
                "or its moduli or time scales too far apart. Bring them closer together."
            )
        return math.ceil(math.log(_ROUND_OFF) / math.log(error / size)) - 1

    def _correction(self, response: Response) -> Response:
        """What equilibrium still lacks. W keeps the digits that the Schur complement has lost."""
        state, loads = response.state * (1 + self.dt * self._cells.rates), response._loads
        return self._respond(state, self.history(state), loads.body, loads.traction, None)

    def _condense(self, batch: Batch, kept: int, schur: sparse.bsr_array) -> tuple[Floats, Floats]:
        inner, columns, lanes = batch.num_inner, batch.strain.shape[2], batch.lanes
        strain, recovery = lanes.zeros(kept, columns), lanes.zeros(inner, columns)
        for rows, blocks in lanes.chunks(columns**2):
            W = batch.strain[rows]
            stiffness = (batch.weights / (1 + self.dt * batch.rates[rows])).sum(axis=1)
            stiffness[:, batch.is_dashpot] = self.dt and 1 / self.dt
            K = transposed(W) @ (stiffness[:, :, None] * W)
            L = cholesky(K[:, :inner, :inner])
            if L is None:
                raise SolveError(
                    f"A cell's matrix is singular to working precision at a step of {self.dt:g}. "
                    "Bring the moduli, and the step and the relaxation times, closer together."
                )
            coupling = solve_lower(L, K[:, :inner, inner:])
            add_patches(
                schur, batch.facets[rows], K[:, inner:, inner:] - transposed(coupling) @ coupling
            )
            identity = np.broadcast_to(np.eye(inner), L.shape)
            G = solve_lower(L, np.concatenate([identity, -coupling], axis=2), transpose=True)
            substituted = W[:, :kept, :inner] @ G
            substituted[:, :, inner:] += W[:, :kept, inner:]
            strain[blocks], recovery[blocks] = lanes.pack(substituted), lanes.pack(G)
        return strain, recovery

    def history(self, state: Floats) -> Floats:
        """The forces with which a state enters a step. They are linear in it."""
        cells, history = self._cells, np.empty(self._cells.locals.size)
        views = cells.states.views(state), cells.locals.views(history)
        for arrays in zip(self._strain, self._weights, *views, strict=True):
            step_kernels.remember(*arrays)
        return history

    def solve(
        self, state: Floats, history: Floats, sample: Floats, moved: Floats | None
    ) -> Response:
        """The response to a sample of the loads and an increment of the supports.

        It uses up `history`.
        """
        traction = self._loading.vector("traction", sample, self._num_traces)
        traction = None if traction is None else self._supports.to_frames(traction)
        response = self._respond(state, history, self._body_forces(sample), traction, moved)
        for _ in range(self._refinements):
            so_far, response = response, self._correction(response)
            response.strain += so_far.strain
            response.local += so_far.local
            response.trace = response.trace + so_far.trace
        return response

    def _respond(
        self,
        state: Floats,
        history: Floats,
        body: list[tuple[float, Floats]],
        traction: Floats | None,
        moved: Floats | None,
    ) -> Response:
        cells, local = self._cells, history
        for scale, force in body:
            step_kernels.add_scaled(scale, force, local)
        rhs = np.zeros(self._num_traces) if traction is None else traction.copy()
        locals_ = cells.locals.views(local)
        for arrays in zip(locals_, cells.dofs, strict=True):
            step_kernels.scatter(*arrays, rhs)
        trace = self.system.solve(rhs, moved)
        layouts = cells.strains, cells.states, cells.locals
        strain, new, ahead = (np.empty(layout.size) for layout in layouts)
        inputs = self._strain, self._decay, self._weights, cells.states.views(state), cells.dofs
        outputs = map(Stacked.views, layouts, (strain, new, ahead))
        for batch in zip(*inputs, locals_, *outputs, strict=True):
            step_kernels.relax(trace, *batch)
        loads = _Loads(body, traction, rhs, trace, self.system.lifting, self._fixed)
        return Response(new, ahead, strain, local, trace, loads)

    def _body_forces(self, sample: Floats) -> list[tuple[float, Floats]]:
        forces = []
        for term in self._loading.terms:
            if term.action.role != "body":
                continue
            if term.shape is None:
                forces.append((1.0, self._substituted(term.values(sample))))
                continue
            if term not in self._shapes or self._shapes[term][0] is not term.shape:
                self._shapes[term] = term.shape, self._substituted(term.shape)
            forces.append((sample[term.part.start], self._shapes[term][1]))
        return forces

    def _substituted(self, moments: Floats) -> Floats:
        layout, force = self._cells.locals, np.zeros(self._cells.locals.size)
        inner = layout.views(moments @ self._cells.to_cell_dofs)
        for arrays in zip(self._recovery, inner, layout.views(force), strict=True):
            step_kernels.add_transposed(*arrays)
        return force

    def cell_dofs(self, local: Floats) -> Floats:
        """The dofs of Δu0, from (y, Δub)."""
        layout, inner = self._cells.locals, np.zeros(self._cells.locals.size)
        for arrays in zip(self._recovery, layout.views(local), layout.views(inner), strict=True):
            step_kernels.multiply(*arrays)
        return self._cells.to_cell_dofs @ inner
