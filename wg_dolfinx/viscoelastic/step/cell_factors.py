"""Makes the matrix of each cell for one step, and eliminates the cell's inner unknowns.

A cell has *inner* unknowns i, which no other cell has, and *traces* t on its facets. Its matrix is
A = Wᵀ D W plus the matrices of the body's other terms, such as springs. W takes the unknowns to the
*modes* (coefficients) of its strain, and D is the modulus of each mode. In a compressible body that
is all, and eliminating i leaves a Schur complement for the traces.

A nearly incompressible body keeps only a bulk modulus of about twice the shear modulus μ in D. The
rest of the stress of each bulk mode is a further unknown, a *pressure* (see `pressure_split`):

    [ A_ii   C_i           A_it ]
    [ C_iᵀ   -compliance   C_tᵀ ]        C = (the bulk modes' rows of W)ᵀ × scale,
    [ A_ti   C_t           A_tt ]        and the compliance is diagonal.

The cell eliminates these too, except its mean pressure, which only the traces can resist. That one
comes last among the pressures, so it is row 0 of the Schur complement, before the traces.

The work goes by *batches*: cells of one material and one number of facets. Before the elimination,
matrices are *in lanes*, as (block, row, column, lane): a block has 8 cells, one in each lane. After
it they are (cell, row, column), without the spare lanes that fill up the last block.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import SolveError, collective
from wg_dolfinx.solvers.condensation import Condensation, Eliminated
from wg_dolfinx.solvers.local_matrix import add_patches
from wg_dolfinx.solvers.trace.pressure import Pressure
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Batch
from wg_dolfinx.viscoelastic.step.pressure_shift import PressureShift
from wg_dolfinx.viscoelastic.step.pressure_split import KEPT_BULK_MODULUS, SplitModuli
from wg_dolfinx.viscoelastic.terms.term import Term


@dataclass(frozen=True)
class CellRows:
    """Where each kind of unknown stands among the rows of a cell's matrix or vector.

    The pressures are in the reverse order of their bulk modes, so that the mean comes last.
    """

    num_inner: int
    num_pressures: int

    @property
    def inner(self) -> slice:
        return slice(0, self.num_inner)

    @property
    def pressures(self) -> slice:
        return slice(self.num_inner, self.num_inner + self.num_pressures)

    @property
    def traces(self) -> slice:
        return slice(self.num_inner + self.num_pressures, None)


@dataclass(frozen=True, eq=False)
class CondensedCells:
    """The factors of this rank's cells, and their share of the system that is left.

    Attributes:
        condensations: The factors of each batch.
        matrix: The matrix of the traces.
        pressure: The equations of the mean pressures, if there are any.
        shift: The change of variables that `matrix` and `pressure` include, if any. It adds a
            linear function of the traces to each mean pressure (see `pressure_shift`).
        definite: Whether `matrix` is known to be positive definite, once it is supported.
    """

    condensations: list[Condensation]
    matrix: sparse.bsr_array
    pressure: Pressure | None
    shift: PressureShift | None
    definite: bool


class CellMatrices:
    """The matrices of this rank's cells. They are made a few at a time, and never kept.

    `condense` is the only entry. For each batch, `_factor_batch` makes the matrices and eliminates
    their inner unknowns. `_mean_pressure_equations` then gathers the mean pressures' rows.

    Args:
        body: The body.
        dt: The size of the step.
        moduli: For each batch, D as its `stiffness`, and the coefficients of the pressures.
        rows: The order of a cell's unknowns.
        extra_terms: Terms to add to those of the body. They are taken to be semi-definite.
    """

    def __init__(
        self,
        body: Body,
        dt: float,
        moduli: list[SplitModuli],
        rows: CellRows,
        extra_terms: Sequence[Term],
    ) -> None:
        self._body = body
        self._dt = dt
        self._moduli = moduli
        self._layout = rows
        self._terms = [*body.terms, *extra_terms]
        self._has_pressure = rows.num_pressures > 0
        self._definite = all(term.definite for term in body.terms)

    def condense(self) -> CondensedCells:
        """Factor every cell, and sum the Schur complements. Collective.

        Raises:
            SolveError: If the matrix of a cell is singular.
        """
        body = self._body
        trace_matrix = body.cells.pattern.zeros()
        # Buoyancy can make the traces' matrix indefinite. A change of variables mends that.
        shift = PressureShift(body) if self._has_pressure and not self._definite else None

        condensations = []
        mean_rows_by_batch = []
        with collective(body.comm):  # An error on one rank is raised on all.
            for index, batch in enumerate(body.cells.batches):
                condensation = self._empty_factors(batch)
                mean_rows = self._factor_batch(index, condensation, trace_matrix, shift)
                mean_rows_by_batch.append(mean_rows)
                condensations.append(condensation)

        pressure = self._mean_pressure_equations(mean_rows_by_batch) if self._has_pressure else None
        return CondensedCells(condensations, trace_matrix, pressure, shift, self._definite)

    def _empty_factors(self, batch: Batch) -> Condensation:
        """Room for the factors of a batch."""
        # Where the unknowns that are not eliminated stand, by cell, in a vector of this rank's
        # traces and then its mean pressures. `dofs` is (cell, trace), and `patches` is the number
        # of each cell.
        places: Indices = batch.dofs
        num_eliminated = self._layout.num_inner
        if self._has_pressure:
            mean_pressures = self._body.model.trace_dofs.size + batch.patches
            places = np.column_stack([mean_pressures, batch.dofs])  # (cell, 1 + traces)
            num_eliminated += self._layout.num_pressures - 1  # All but the mean.
        return Condensation(places, num_eliminated, symmetric=True)

    def _factor_batch(
        self,
        index: int,
        condensation: Condensation,
        trace_matrix: sparse.bsr_array,
        shift: PressureShift | None,
    ) -> Floats:
        """Fill in the factors of batch number `index`, and add its share to the traces' matrix.

        Returns:
            For each cell, the mean pressure's row of the Schur complement. Without pressures,
            the rows are empty.
        """
        batch = self._body.cells.batches[index]
        num_cells, num_traces = batch.dofs.shape
        mean_rows = np.empty((num_cells, 1 + num_traces if self._has_pressure else 0))

        # A chunk is a slice of the cells, and the slice of the blocks that hold them. Only one
        # chunk's matrices are in memory at a time. `entries_each` is the room that a cell is given,
        # which sets the length of a chunk.
        for cells, blocks in lanes.chunks(num_cells, entries_each=2 * condensation.size**2):
            eliminated = condensation.factor(cells, self._matrices(index, blocks))
            self._check(eliminated)
            schur = eliminated.schur  # (cell, row, column)

            if shift is not None:
                # Without buoyancy, a cell resists a change of volume with the bulk modulus that
                # stays in the matrix, over its volume. `softness` is the volume over μ.
                swelling_stiffness = KEPT_BULK_MODULUS / self._moduli[index].softness[cells]
                # This rewrites `schur` in place, and records the change for these cells.
                shift.shift_matrices(index, cells, blocks, schur, swelling_stiffness)
            if self._has_pressure:
                # Row and column 0 are the mean pressure's, and the others are the traces'.
                mean_rows[cells] = schur[:, 0]
                schur = np.ascontiguousarray(schur[:, 1:, 1:])
            # The rest is added at the rows and columns of the cells' `facets`, (cell, side).
            add_patches(trace_matrix, batch.facets[cells], schur)
        return mean_rows

    def _matrices(self, index: int, blocks: slice) -> Floats:
        """The matrices of some blocks of batch number `index`, in lanes."""
        # Of the materials' spring-dashpot arms, only the strain's modes are used here.
        strain_modes = self._body.arms.modes  # It gives the products with W.
        first_bulk_mode = self._body.arms.bulk.start
        moduli = self._moduli[index]

        # W, by block, unknown, mode and lane: the strain that each unknown causes.
        columns = strain_modes.columns(index, blocks)
        with_pressure = slice(first_bulk_mode, first_bulk_mode + self._layout.num_pressures)
        # A pressure couples to the strain of its bulk mode. The unknown is the pressure over
        # `scale`, a multiple of the root of the cell's volume. That makes the mean's equation one
        # for the change of the volume.
        scale = moduli.scale[blocks, None]  # (block, 1, 1, lane)
        coupling = columns[:, :, with_pressure] * scale  # C, as (block, unknown, pressure, lane)

        # D is (block, mode, lane). If it has a single block, that one stands for all.
        is_uniform = len(moduli.stiffness) == 1
        D = moduli.stiffness if is_uniform else moduli.stiffness[blocks]
        columns *= D[:, None]  # D W. The new axis is that of the unknowns.
        matrices = strain_modes.stiffness(index, blocks, columns)  # Wᵀ D W. It spoils `columns`.
        for term in self._terms:
            term.add_stiffness(index, blocks, self._dt, matrices)

        if not self._has_pressure:
            return matrices
        return _with_pressures(matrices, coupling, moduli.pressure_compliance[blocks], self._layout)

    def _check(self, eliminated: Eliminated) -> None:
        """Raise `SolveError` if the elimination has broken down in any cell."""
        # A zero pivot anywhere spreads inf or NaN to the last row.
        last_rows = eliminated.schur[:, -1]  # (cell, column)
        is_finite = np.isfinite(last_rows).all()

        # The signs are checked only for the inner unknowns, since a pressure's pivot is rightly
        # negative. In a body that is not definite, as with buoyancy, no sign is checked.
        inner_pivots = eliminated.pivots[:, self._layout.inner]  # (cell, inner unknown)
        if not is_finite or (self._definite and inner_pivots.min() <= 0):
            raise SolveError(
                f"A cell's matrix is singular to working precision at a step of {self._dt:g}. "
                "Bring the moduli, and the step and the relaxation times, closer together."
            )

    def _mean_pressure_equations(self, mean_rows_by_batch: list[Floats]) -> Pressure:
        """Gather what `_factor_batch` returned for each batch, in the trace solver's form.

        The mean pressures' equations are `divergence @ traces - compliance * pressures`. The
        `softness` of a cell is its volume over μ.
        """
        model = self._body.model
        num_cells = len(model.patches)
        shape = (num_cells, model.trace_dofs.size)
        divergence = sparse.csr_array(shape)
        compliance = np.zeros(num_cells)
        softness = np.zeros(num_cells)

        batches = self._body.cells.batches
        for batch, moduli, mean_rows in zip(batches, self._moduli, mean_rows_by_batch, strict=True):
            # `mean_rows` is (cell, 1 + traces): the diagonal entry, and then one for each trace.
            compliance[batch.patches] = -mean_rows[:, 0]
            softness[batch.patches] = moduli.softness

            cell_of_entry = batch.patches.repeat(batch.dofs.shape[1])
            indices = (cell_of_entry, batch.dofs.ravel())
            divergence += sparse.csr_array((mean_rows[:, 1:].ravel(), indices), shape=shape)
        return Pressure(divergence, compliance, softness)


def _with_pressures(
    matrices: Floats, coupling: Floats, compliance: Floats, layout: CellRows
) -> Floats:
    """Insert the pressures' rows and columns between those of the inner unknowns and the traces.

    Args:
        matrices: By block, row, column and lane.
        coupling: The pressures' columns, by block, row of `matrices`, bulk mode and lane.
        compliance: Minus the pressures' diagonal, by block, bulk mode and lane.
        layout: The order of the result.
    """
    num_blocks, old_size, _, num_lanes = matrices.shape
    size = old_size + layout.num_pressures
    whole = np.empty((num_blocks, size, size, num_lanes))

    # The first bulk mode is the mean, whose pressure must come last.
    coupling = coupling[:, :, ::-1]
    compliance = compliance[:, ::-1]

    old_traces = slice(layout.num_inner, None)
    old_and_new = [(layout.inner, layout.inner), (old_traces, layout.traces)]
    for old_rows, new_rows in old_and_new:
        whole[:, new_rows, layout.pressures] = coupling[:, old_rows]
        whole[:, layout.pressures, new_rows] = coupling[:, old_rows].swapaxes(1, 2)
        for old_columns, new_columns in old_and_new:
            whole[:, new_rows, new_columns] = matrices[:, old_rows, old_columns]

    # Each cell's compliances go on a diagonal, which gives (block, pressure, pressure, lane).
    identity = np.eye(layout.num_pressures)[..., None]  # (pressure, pressure, 1)
    whole[:, layout.pressures, layout.pressures] = -compliance[:, :, None] * identity
    return whole
