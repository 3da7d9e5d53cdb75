"""The linear system of a Newton iteration: a linear body with the materials' tangent stiffness D.

Stress and strain are held as *modes*, their coefficients in each cell. D is a dense matrix among
the modes of a cell. But `Equilibrium`, which assembles and solves a linear body, takes only a
diagonal stiffness, given by its *compliances* c = 1 / stiffness. So D is split:

    D = diag(1 / c) + rest,    with c_i = Σ_j |(D⁻¹)_ij|

By Gershgorin's theorem diag(c) ≥ D⁻¹, and so D ≥ diag(1 / c). The rest is thus positive
semi-definite, and it joins the body as one more `Term`, which adds to the cells' matrices.

The *bulk* modes, those of the change of volume, are special. If the material is incompressible,
they have c = 0 and no rest. If the body is even nearly so, `Equilibrium` has pressure unknowns,
which give the diagonal's share of their stress.

Cells come in *batches* of one material and shape. Arrays *in lanes* have the axes (block, ...,
lane): a block has 8 cells, one in each lane. A *vector of modes* has all the batches in lanes, end
to end.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.errors import SolveError, collective
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.groups import PatchGroup
from wg_dolfinx.viscoelastic.constitutive.step_law import Law
from wg_dolfinx.viscoelastic.step.braked_turns import equilibrium_for
from wg_dolfinx.viscoelastic.step.equilibrium import CellSolution
from wg_dolfinx.viscoelastic.step.nonlinear.equations import Iterate, Residual
from wg_dolfinx.viscoelastic.step.steps import Steps
from wg_dolfinx.viscoelastic.terms.term import Term

# About so many solves are made with one tangent. The choice of solver depends on that.
_EXPECTED_SOLVES = 10


class _Rest(Term):
    """What D has beyond its diagonal part.

    `keep` fills it, for one *group* at a time, which is a part of a batch. `Equilibrium` then calls
    `add_stiffness` as it assembles.
    """

    def __init__(self, body: Body) -> None:
        self._batches = body.cells.batches
        self._W = body.arms.modes  # W takes a displacement to the modes of its strain.
        # By cell, mode and mode, for each batch that has a rest.
        self._by_batch: dict[int, Floats] = {}

    def keep(self, group: PatchGroup, rest: Floats) -> None:
        """Take in the rest of a group's cells, by cell, mode and mode."""
        if group.batch not in self._by_batch:
            num_cells = len(self._batches[group.batch].patches)
            self._by_batch[group.batch] = np.zeros((num_cells, *rest.shape[1:]))
        self._by_batch[group.batch][group.rows] = rest

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add Wᵀ rest W to the `matrices` (block, unknown, unknown, lane) of some blocks.

        `dt` is unused, since the rest was made for this step.
        """
        if batch not in self._by_batch:
            return
        cells = slice(blocks.start * lanes.LANES, blocks.stop * lanes.LANES)
        rest = self._by_batch[batch][cells]  # (cell, mode, mode). The last block may be short.
        columns = self._W.columns(batch, blocks)  # (block, unknown, mode, lane)
        W_transposed = lanes.unpack(columns, count=len(rest))  # (cell, unknown, mode)
        # `pack` fills the spare lanes of the last block with zeros.
        matrices += lanes.pack(W_transposed @ rest @ transposed(W_transposed))

    def stress(self, strain: Floats) -> Floats:
        """The rest times a vector of modes."""
        layout = self._W.layout
        strains = layout.unpack(strain)  # For each batch, by cell and mode.
        stress = np.zeros_like(strain)
        stresses = layout.views(stress)  # For each batch, a view (block, mode, lane).
        for batch, rest in self._by_batch.items():
            product = rest @ strains[batch][..., None]  # (cell, mode, 1)
            stresses[batch][:] = lanes.pack(product[..., 0])
        return stress


class Tangent:
    """The factored system at one stress. Creation and `solve` are collective.

    It serves any number of calls of `solve`, and must then be closed.

    Args:
        steps: The body and its solver.
        law: What the materials do over the step.
        stress: Where the law is linearised, as a vector of modes.
        dt: The size of the step.

    Attributes:
        softness: A cheap measure of each cell's compliance at that stress. When it has changed
            much, this tangent no longer fits.

    Raises:
        SolveError: If the system is singular.
    """

    def __init__(self, steps: Steps, law: Law, stress: Floats, dt: float) -> None:
        body = steps.body
        self._body = body
        self._effort = steps.effort
        self._rest = _Rest(body)
        self.softness = law.softness(stress)

        # `law.each` gives each group's own law, and its share of the stress by cell and mode. A law
        # gives the strain for a stress, so its `tangent` is D⁻¹.
        c_by_group = []  # The c of each group, by cell and mode.
        with collective(body.comm):  # An error on one rank is raised on all.
            for group, (group_law, group_stress) in zip(law.groups, law.each(stress), strict=True):
                c_by_group.append(self._split(group, group_law.tangent(group_stress)))
        # `law.by_batch` joins the rows of each batch's groups.
        compliances = [_in_full_lanes(by_cell) for by_cell in law.by_batch(c_by_group)]

        self._equilibrium = equilibrium_for(body)(
            body, dt, compliances, steps.solver, _EXPECTED_SOLVES, extra_terms=[self._rest]
        )

    def _split(self, group: PatchGroup, D_inverse: Floats) -> Floats:
        """Store a group's rest in `_rest`, and return its c, by cell and mode.

        Args:
            group: The cells.
            D_inverse: By cell, mode and mode. If it is diagonal, just by cell and mode.
        """
        if D_inverse.ndim == 2:  # D is diagonal, so there is no rest.
            return D_inverse
        c = np.abs(D_inverse).sum(axis=2)  # (cell, mode)

        # The bulk modes of an incompressible material have a row and column of zeros in D⁻¹. A 1 on
        # the diagonal there makes it invertible. The same 1 is added to c, so their rest is 0.
        stand_in = np.where(c == 0, 1.0, 0.0)  # (cell, mode)
        identity = np.eye(D_inverse.shape[1])
        stand_in_matrices = stand_in[:, None, :] * identity  # (cell, mode, mode), diagonal.
        try:
            D = np.linalg.inv(D_inverse + stand_in_matrices)
        except np.linalg.LinAlgError:
            raise SolveError("The tangent of a cell is singular to working precision.") from None

        diagonal_part = identity / (c + stand_in)[:, None, :]  # Each cell's diag(1/c).
        self._rest.keep(group, D - diagonal_part)
        return c

    def close(self) -> None:
        """Free the PETSc objects."""
        self._equilibrium.close()

    def solve(self, residual: Residual) -> Iterate:
        """The change of the unknowns that is to be subtracted, to remove a residual.

        It is the response of the linear body, if each part of the residual acts as a load. The
        residual of the law acts as a *given* strain, which causes no stress.

        Each cell's inner unknowns are eliminated, the *traces* on the facets are solved for, and
        the inner unknowns are then recovered.
        """
        equilibrium = self._equilibrium
        given_strain = residual.strain

        # A given strain g loads the body with Wᵀ D g. `reduced_strain` adds the diagonal's share. A
        # *reduced* vector is a force after the elimination of each cell's inner unknowns.
        W = self._body.arms.modes  # `force` applies Wᵀ.
        force_of_rest = W.force(self._rest.stress(given_strain))
        reduced = equilibrium.reduced(residual.force + force_of_rest)
        reduced += equilibrium.reduced_strain(given_strain)

        # `traction` is the residual force on the traces. `gap` is how far the unknowns that
        # supports fix are from their prescribed values, and the solution takes that value there.
        on_facets = equilibrium.solve(reduced, residual.traction, moved=residual.gap)
        self._effort.count_solve(equilibrium.system.iterations)
        in_cells = equilibrium.back_substitute(reduced, on_facets)

        # The displacement is given twice: by each cell's own copy of its unknowns (`local`), and by
        # its traces. `reaction` is this rank's share of the force at each fixed unknown.
        stress = self._stress(in_cells, given_strain)
        return Iterate(stress, in_cells.local, on_facets.traces, on_facets.reaction)

    def _stress(self, in_cells: CellSolution, given_strain: Floats) -> Floats:
        """D times the strain of a solution less the given strain, as a vector of modes."""
        arms = self._body.arms
        W = arms.modes  # `of` applies it.
        strain = W.of(in_cells.local) - given_strain
        stress_of_rest = self._rest.stress(strain)

        # The diagonal's share, strain / c, overwrites the strain.
        stress_of_diagonal = strain
        for batch, of_batch in enumerate(W.layout.views(stress_of_diagonal)):  # (block, mode, lane)
            of_batch *= self._equilibrium.moduli[batch].stiffness
            # That `stiffness` is 1 / c, except for the bulk modes of a nearly incompressible body.
            # Their stress comes from pressure unknowns. In any other body this array is empty.
            bulk_stress = in_cells.bulk_stresses[batch]  # (block, bulk mode, lane)
            if bulk_stress.size:
                of_batch[:, arms.bulk] = bulk_stress  # `arms.bulk` is the slice of those modes.
        return stress_of_diagonal + stress_of_rest


def _in_full_lanes(by_cell: Floats) -> Floats:
    """An array (cell, mode) as (block, mode, lane).

    The spare lanes of the last block repeat the last cell, since zeros could not be divided by.
    """
    num_spare = -len(by_cell) % lanes.LANES
    return lanes.pack(np.pad(by_cell, ((0, num_spare), (0, 0)), "edge"))
