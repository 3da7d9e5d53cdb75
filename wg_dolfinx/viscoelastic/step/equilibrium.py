"""The equation of equilibrium for the increment Δu of one step, factored and ready to solve.

    (Wᵀ D W + G + V / Δt) Δu = r

W takes a displacement to the *modes* (coefficients) of its strain, and D is the modulus of each
mode over the step. G and V are the matrices of the body's other terms, such as springs.

A nearly incompressible body has more unknowns: a *pressure* for each *bulk mode*, or mode of the
change of volume. They take most of the bulk modulus out of D (see pressure_split.py). The first
bulk mode is constant over the cell, so its pressure is the cell's mean pressure.

Each cell eliminates its inner unknowns (see cell_factors.py), so a solve has three stages:

1. `reduced` does each cell's forward substitution. It takes a *local* vector, which has each
   cell's own copy of its unknowns, and gives a *reduced* vector, which also has the pressures.
2. `solve` finds the *traces*, which are the unknowns on the facets, and each cell's mean pressure.
3. `back_substitute` finds the rest. Linear steps do that in a kernel of their own.

Supports at points are no part of the matrix. `solve` meets them by the method of point_forces.py.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.condensation import Condensation
from wg_dolfinx.solvers.trace.choice import COUNTLESS
from wg_dolfinx.solvers.trace.solver import TraceSolver, TraceSystem
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.step.cell_factors import CellMatrices, CellRows
from wg_dolfinx.viscoelastic.step.point_forces import CondensedRows, PointForces
from wg_dolfinx.viscoelastic.step.pressure_shift import PressureShift
from wg_dolfinx.viscoelastic.step.pressure_split import pressures_per_cell, split_moduli
from wg_dolfinx.viscoelastic.terms.term import Term


@dataclass(frozen=True, eq=False)
class TraceSolution:
    """What the global solve gives on this rank.

    Attributes:
        unknowns: The increments of the traces, and then any mean pressures.
        traces: The first part of `unknowns`, as a view.
        reaction: The supports' force along each motion that they hold (supports/supports.py).
    """

    unknowns: Floats
    traces: Floats
    reaction: Floats


@dataclass(frozen=True, eq=False)
class CellSolution:
    """What the backward substitution gives.

    Attributes:
        local: Δu, as a local vector.
        bulk_stresses: For each batch, the stress of the modes that have a pressure unknown, by
            block, bulk mode and lane.
    """

    local: Floats
    bulk_stresses: list[Floats]


class Equilibrium:
    """The condensed cells, and the solver of the global system that they leave.

    For each right-hand side, call `reduced`, `solve` and `back_substitute`. Call `close` at the
    end. Creation, `solve` and `factor_traces` are collective.

    A vector is flat. Its layout's `views` gives, without a copy, an array for each batch of like
    cells. The axes are (block, entry, lane), with a cell in each of a block's 8 lanes. The last
    block's spare lanes add nothing to the global system. A cell's entries are in this order:

        local vector:    inner | traces
        reduced vector:  inner | pressures | traces
        strain, stress:  shear modes | bulk modes

    The pressures are in the reverse order of their modes. That puts the mean pressure beside the
    traces, with which it is left after the elimination.

    Args:
        body: The body.
        dt: The size of the step.
        compliances: 1 / D for each batch, by block, mode and lane. One block may stand for all.
        solver: Chooses between factors and iteration for the traces.
        solves: About how many solves the matrix will serve, on which that choice depends.
        extra_terms: Terms to add to those of the body.

    Attributes:
        moduli: For each batch, D as it is split between the matrix and the pressures.
            `stiffness`, (block, mode, lane), is the part of D that stays in the matrix.
            A mode with a pressure has D = stiffness + 1 / c, where c is the pressure's compliance.
            Any other mode has D = stiffness.
            `scale`, (block, 1, lane), is √(n × the cell's volume), for n × n tensors. It is no part
            of D. A pressure p has the unknown p / scale, which makes the mean one a plain stress.
            `gains`, (block, bulk mode, lane), takes a pressure's unknown to the whole stress of
            its mode, which includes the matrix's part.
        condensations: For each batch, the elimination of its cells' inner unknowns.
        layout: The layout of a reduced vector.
        system: The solver of the traces and mean pressures.
        is_factored: Whether factors were chosen for `system`, and not iteration.

    Raises:
        SolveError: If the matrix is singular.
    """

    condensations: list[Condensation]
    system: TraceSystem
    is_factored: bool
    # Buoyancy can make the traces' matrix indefinite. `system` then solves for each mean pressure
    # plus a linear function of the traces. It is `None` if there is no need, or no pressure.
    _shift: PressureShift | None

    def __init__(
        self,
        body: Body,
        dt: float,
        compliances: list[Floats],
        solver: TraceSolver,
        solves: float,
        extra_terms: Sequence[Term] = (),
    ) -> None:
        self._body = body
        self._solver = solver

        # One for each bulk mode, or 0. It is the same in all cells of all ranks.
        num_pressures = pressures_per_cell(body, compliances)
        # Its `inner`, `pressures` and `traces` are the slices of a cell's reduced vector.
        self._rows = CellRows(body.cells.num_inner, num_pressures)
        self.moduli = [
            split_moduli(body, batch, compliance, num_pressures)
            for batch, compliance in zip(body.cells.batches, compliances, strict=True)
        ]

        self._cell_matrices = CellMatrices(body, dt, self.moduli, self._rows, extra_terms)
        statics = body.supports.statics
        solves_for_points = 0 if statics is None else statics.num_redundants
        self._make_system(solves + solves_for_points, may_fold=True)
        # In a reduced vector, a cell has an entry for each row of its matrix.
        cell_shapes = [(condensation.size,) for condensation in self.condensations]
        self.layout = body.cells.layout_of(cell_shapes)

    def _make_system(self, solves: float, may_fold: bool) -> None:
        """Condense the cells, and make `system`. `may_fold` is as in `factor_traces`."""
        # The solver overwrites the matrix, so each new solver needs the cells condensed again.
        self.condensations = []  # The old ones go first, to keep the peak of memory low.
        self._shift = None
        self._point_forces: PointForces | None = None  # The first solve makes it, if need be.
        condensed = self._cell_matrices.condense()
        self.condensations = condensed.condensations
        self._shift = condensed.shift

        # What the cells leave: the traces' matrix, and the mean pressures' blocks or `None`.
        # `definite` says whether that matrix, once supported, is known to be positive definite.
        # Buoyancy can make it false. The solver then uses a method that allows an indefinite one.
        self.system = self._solver.system(
            condensed.matrix,
            condensed.pressure,
            condensed.definite,
            solves=solves,
            may_fold=may_fold,
        )
        self.is_factored = self._solver.would_factor(solves)

    def factor_traces(self, may_fold: bool = True) -> None:
        """Replace `system` by a factorisation. Reduced vectors stay valid.

        Args:
            may_fold: Whether the mean pressures may be *folded*: eliminated, which puts their bulk
                modulus back into the traces' matrix. That is faster, but loses digits. So even if
                allowed, it is not done where a cell is too nearly incompressible (see `fold_limit`
                in solvers/trace/choice.py). One such cell prevents it for the whole body.
        """
        self.system.destroy()
        self._make_system(COUNTLESS, may_fold)  # For countless solves, factors always pay.

    def close(self) -> None:
        """Free the PETSc objects."""
        self._point_forces = None  # It refers back to this object, which would delay its release.
        self.system.destroy()

    def reduced(self, force: Floats, given_strain: Floats | None = None) -> Floats:
        """A right-hand side, after the forward substitution.

        A pressure p carries the part of D that is not in the matrix: 1 / c = D - stiffness, with
        `stiffness` and `scale` from `moduli`. It has the unknown p / scale and the equation

            scale × (bulk mode of W Δu - c p) = scale × (bulk mode of `given_strain`).

        Args:
            force: The forces, as a local vector.
            given_strain: The modes of a strain that causes no stress, such as a thermal one, or
                `None` for zero. It enters only the pressures' equations here. Its other effects
                must be in `force`: `reduced_strain` does both.
        """
        # `arms` is the linear part of the materials: Maxwell arms, each a spring and a dashpot.
        # Only its `modes`, which is W with the layout of a strain, and its slice `bulk` are used.
        materials = self._body.arms
        rows = self._rows
        reduced = np.zeros(self.layout.size)
        forces = self._body.cells.layout.views(force)  # Each is (block, inner | traces, lane).

        for batch, vectors in enumerate(self.layout.views(reduced)):
            # `vectors` is (block, inner | pressures | traces, lane).
            vectors[:, rows.inner] = forces[batch][:, : rows.num_inner]
            vectors[:, rows.traces] = forces[batch][:, rows.num_inner :]
            if given_strain is not None and rows.num_pressures:
                strain = materials.modes.layout.views(given_strain)[batch]  # (block, mode, lane)
                swelling = strain[:, materials.bulk]  # (block, bulk mode, lane)
                swelling_by_pressure = swelling[:, ::-1]  # The pressures are in reverse order.
                scale = self.moduli[batch].scale  # (block, 1, lane)
                vectors[:, rows.pressures] = scale * swelling_by_pressure
            self.condensations[batch].forward(vectors)  # In place.
        return reduced

    def reduced_strain(self, given_strain: Floats) -> Floats:
        """The reduced vector with which a strain that causes no stress loads the body.

        With ε the modes of that strain, the force is Wᵀ (stiffness × ε). That covers the matrix's
        part of D. The pressures' part acts through their own rows, which `reduced` fills from ε.
        """
        W = self._body.arms.modes  # Not an array of modes: it gives products with W and Wᵀ.
        stress = given_strain.copy()
        for of_batch, moduli in zip(W.layout.views(stress), self.moduli, strict=True):
            of_batch *= moduli.stiffness  # (block, mode, lane). It writes through to `stress`.
        return self.reduced(W.force(stress), given_strain)  # `force` multiplies by Wᵀ.

    def solve(
        self,
        reduced: Floats,
        traction: Floats | None,
        moved: Floats | None,
        on_factoring: Callable[[], None] | None = None,
    ) -> TraceSolution:
        """Find the traces. If an iteration fails, factors take its place where they are allowed.

        Args:
            reduced: The loads on the cells, as a reduced vector. The forces of any supports at
                points are added to it.
            traction: This rank's share of the force on each trace, or `None` for zero.
            moved: The increments of the motions that the supports hold, or `None` for zero.
            on_factoring: Called once factors have taken an iteration's place, before their solve.

        Raises:
            SolveError: If the solve fails.
        """
        try:
            return self._solve_once(reduced, traction, moved)
        except SolveError:
            # Only a failed iteration is retried. If the solver would not factor even for countless
            # solves, then the user has demanded iteration, or the factors would not fit in memory.
            could_factor = not self.is_factored and self._solver.would_factor(COUNTLESS)
            if not could_factor:
                raise

        self.factor_traces()
        if on_factoring is not None:
            on_factoring()
        return self._solve_once(reduced, traction, moved)

    def _solve_once(
        self, reduced: Floats, traction: Floats | None, moved: Floats | None
    ) -> TraceSolution:
        statics = self._body.supports.statics
        rhs = self._right_hand_side(reduced, traction)
        if statics is None:
            unknowns, reaction = self._solve_system(rhs, moved)
        else:
            if self._point_forces is None:
                rows = self._condensed_rows()
                self._point_forces = PointForces(self._body.comm, statics, rows, self._solve_system)
            unknowns, reaction = self._point_forces.solve(reduced, rhs, moved)
        return TraceSolution(unknowns, unknowns[: self._body.model.trace_dofs.size], reaction)

    def _right_hand_side(self, reduced: Floats, traction: Floats | None) -> Floats:
        """This rank's share of the right-hand side of the traces and the mean pressures."""
        model = self._body.model
        num_traces = model.trace_dofs.size  # This rank's facets × the unknowns of a facet.
        num_cells = len(model.patches)  # A patch is the simplices that make up one cell.
        num_mean_pressures = num_cells if self._rows.num_pressures else 0

        rhs = np.zeros(num_traces + num_mean_pressures)
        if traction is not None:
            rhs[:num_traces] = traction
        # Each cell adds what the elimination has left of its forces to the global right-hand side.
        for condensation, vectors in zip(
            self.condensations, self.layout.views(reduced), strict=True
        ):
            condensation.scatter(vectors, rhs)
        return rhs

    def _solve_system(self, rhs: Floats, moved: Floats | None) -> tuple[Floats, Floats]:
        """`system.solve`, for the true pressures. It overwrites `rhs`."""
        # Both calls of `_shift` work in place.
        if self._shift is not None:
            self._shift.shift_rhs(rhs)
        unknowns, reaction = self.system.solve(rhs, moved)
        if self._shift is not None:
            self._shift.unshift_solution(unknowns)
        return unknowns, reaction

    def _condensed_rows(self) -> CondensedRows:
        """The constraints of the supports at points, after the forward substitution."""
        inverse_pivots = np.zeros(self.layout.size)  # It stays 0 for the outer unknowns.
        for condensation, vectors in zip(
            self.condensations, self.layout.views(inverse_pivots), strict=True
        ):
            vectors[:, : condensation.inner] = condensation.inverse_pivots()

        points = self._body.supports.points
        reduced_rows = []
        outer_rows = []
        for number in range(points.count):
            row = self.reduced(points.rows[[number]].toarray()[0])
            reduced_rows.append(sparse.csr_array(row[None]))
            outer_rows.append(sparse.csr_array(self._right_hand_side(row, None)[None]))

        reduced = sparse.vstack(reduced_rows, "csr")
        inner = reduced @ sparse.diags_array(inverse_pivots)
        return CondensedRows(reduced, inner, outer=sparse.vstack(outer_rows, "csr"))

    def back_substitute(self, reduced: Floats, solution: TraceSolution) -> CellSolution:
        """Find the cells' unknowns from what `solve` gave for `reduced`, which is overwritten."""
        rows = self._rows
        local = np.empty(self._body.cells.layout.size)
        increments = self._body.cells.layout.views(local)

        bulk_stresses = []
        for batch, vectors in enumerate(self.layout.views(reduced)):
            # `vectors` is (block, inner | pressures | traces, lane), and now gets the solution.
            self.condensations[batch].backward(vectors, solution.unknowns)
            # `increments[batch]` is (block, inner | traces, lane), a view of `local`.
            increments[batch][:, : rows.num_inner] = vectors[:, rows.inner]
            increments[batch][:, rows.num_inner :] = vectors[:, rows.traces]
            # Undo the pressures' reverse order, to get (block, bulk mode, lane), as in `gains`.
            pressures_by_mode = vectors[:, rows.pressures][:, ::-1]
            bulk_stresses.append(self.moduli[batch].gains * pressures_by_mode)
        return CellSolution(local, bulk_stresses)
