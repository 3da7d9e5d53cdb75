"""The modes of a displacement, from the cell matrices that FFCx gives for the scalar forms."""

from __future__ import annotations

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Mask, transposed
from wg_dolfinx.assembly.blocks import PatchMatrices
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.assembly.dense import cholesky, solve_lower
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator, forces, strains


class Modes:
    """The matrix W from local vectors to vectors of modes.

    Attributes:
        operators: W for each batch.
        sizes: The number of modes of a patch in each batch.
        layout: That of a vector of modes.
    """

    def __init__(self, cells: Cells, operators: list[Operator]) -> None:
        self._cells, self.operators = cells, operators
        self.sizes = [
            W.gradient.shape[1] // W.table.shape[2] * len(W.table) + W.jump.shape[1] * len(W.axes)
            for W in operators
        ]
        self.layout = cells.layout_of([(size,) for size in self.sizes])

    def of(self, local: Floats) -> Floats:
        """W times a local vector."""
        modes = np.empty(self.layout.size)
        views = self._cells.layout.views(local), self.layout.views(modes)
        for W, own, result in zip(self.operators, *views, strict=True):
            strains(W, 0, own[:, None], result[:, None])
        return modes

    def force(self, stress: Floats) -> Floats:
        """Wᵀ times a vector of modes."""
        local = np.empty(self._cells.layout.size)
        views = self.layout.views(stress.copy()), self._cells.layout.views(local)
        for W, own, result in zip(self.operators, *views, strict=True):
            forces(W, 0, own[:, None], result[:, None])
        return local

    def columns(self, batch: int, blocks: slice) -> Floats:
        """The columns of W in some blocks of a batch, by block, column, mode and lane."""
        size = self._cells.num_inner + self._cells.batches[batch].dofs.shape[1]
        count = (blocks.stop - blocks.start) * lanes.LANES
        identity, columns = (
            lanes.zeros(count, size, size),
            lanes.zeros(count, size, self.sizes[batch]),
        )
        np.einsum("biil->bil", identity)[:] = 1
        strains(self.operators[batch], blocks.start, identity, columns)
        return columns

    def stiffness(self, batch: int, blocks: slice, stresses: Floats) -> Floats:
        """Wᵀ times the stress of each of the `columns`, in lanes. It overwrites `stresses`."""
        count, size, _, width = stresses.shape
        matrices = np.empty((count, size, size, width))
        forces(self.operators[batch], blocks.start, stresses, matrices)
        return matrices


def assemble(cells: Cells, alpha: Expr) -> list[Operator]:
    """W of each batch, with no material yet. The jump's JᵀJ is the stabiliser of weight `alpha`."""
    model, geometry = cells.model, cells.model.geometry
    # A geometry's weight may raise the degree of what the derivatives are tested with.
    V = WeakSpace(model.space, model.degree + 1, gradient_degree=model.degree + 1)
    tests = V.cell_space(model.degree, geometry.table.shape[2:])
    stress, cell, trace = (Field(S, model.patches, V.entity_maps) for S in (tests, V.cell, V.trace))
    q, wb, zero = ufl.TestFunction(tests), (ufl.zero(), ufl.TestFunction(V.trace)), ufl.zero()
    trials = {cell: (ufl.TrialFunction(V.cell), zero), trace: (zero, ufl.TrialFunction(V.trace))}

    def matrices(form: ufl.Form, test: Field, trial: Field) -> PatchMatrices:
        if not form.arguments():
            raise InputError("The stabiliser's weight is zero. It must be positive.")
        return PatchMatrices(compile_form(form, V.entity_maps), test, trial)

    b = [matrices(geometry.derivatives(V, v, q), stress, field) for field, v in trials.items()]
    # The rows of wb determine all of s, since it depends on Qb v0 - vb alone.
    s = [matrices(geometry.jumps(V, v, wb, alpha), trace, field) for field, v in trials.items()]
    table = np.pad(geometry.table, ((0, 0), (0, 3 - model.dim), (0, 0)))
    operators, basis, n0, nf = [], cells.stress_basis, cell.per_entity, trace.per_entity
    with collective(model.comm):
        for batch in cells.batches:
            count, sides = batch.facets.shape
            gradient = lanes.zeros(count, stress.per_entity, n0 + sides * nf)
            jump = lanes.zeros(count, sides * nf, n0 + nf)
            largest = model.patches.sizes[batch.patches].max()
            for rows, blocks in lanes.chunks(count, (n0 + sides * nf) ** 2 * largest):
                patches = batch.patches[rows]
                moments = np.concatenate([part(patches) for part in b], axis=2)
                by_function = moments.reshape(len(patches), basis.size, -1)
                modes = transposed(basis.coefficients[patches]) @ by_function
                gradient[blocks] = lanes.pack(modes.reshape(moments.shape))
                jump[blocks] = lanes.pack(
                    _jump(s[0](patches), s[1](patches), model.weightless[batch.facets[rows]])
                )
            mixing = lanes.zeros(1, 0, 0, 0)
            operators.append(
                Operator(
                    gradient, jump, table, geometry.thickness, mixing, tuple(range(model.dim)), n0
                )
            )
    return operators


def _jump(s_b0: Floats, s_bb: Floats, weightless: Mask) -> Floats:
    """J = L⁻¹ [s_b0, s_bb] on each facet, where s_bb = L Lᵀ."""
    count, sides = weightless.shape
    nodes = s_bb.shape[1] // sides
    mass = np.einsum("psisj->psij", s_bb.reshape(count, sides, nodes, sides, nodes))
    # No equation has the trace of a facet with no area. A faint spring holds it at 0.
    faint = 1e-8 * s_bb.max(axis=(1, 2))[:, None, None, None] * np.eye(nodes)
    mass = np.where(weightless[..., None, None], faint, mass).reshape(-1, nodes, nodes)
    s_b0 = s_b0 * ~weightless.repeat(nodes, axis=1)[..., None]
    factors = cholesky(mass)
    if factors is None:
        raise InputError("The stabiliser's weight is not finite and positive everywhere. Check it.")
    right = np.concatenate([s_b0.reshape(len(mass), nodes, -1), mass], axis=2)
    return solve_lower(factors, right).reshape(count, sides * nodes, -1)
