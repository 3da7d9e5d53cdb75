"""The equations of one nonlinear step, whose residual `newton.py` drives to zero.

The unknowns are the stress σ, the increment Δu of the displacement, and the reactions. Then

    law:           strain that the materials need to reach σ = W Δu - Δg
    equilibrium:   Wᵀ σ = loads + reactions + forces of other terms, such as springs
    supports:      Δu = what they prescribe, at the unknowns that they fix

Stresses and strains are vectors of polynomial coefficients, called *modes*. W takes a displacement
to its strain, and Δg is the growth of any given strain, such as a thermal one. Only the law is
nonlinear.

Displacements and forces have two layouts. In a *local* vector, each cell has its inner unknowns and
its own copy of those on its facets. A *trace* vector has the unknowns of this rank's facets, once
each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.step_law import Law
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.forcing import Forcing
from wg_dolfinx.viscoelastic.step.state import Unknowns


class Iterate(NamedTuple):
    """Values of the unknowns, or a change of them. PETSc sees the four arrays end to end.

    Δu is held twice. No equation here ties the two together, so `local` and `trace` must have the
    same values on the facets.

    Attributes:
        stress: σ, as a vector of modes.
        local: Δu, as a local vector.
        trace: Δu, as a trace vector.
        reaction: The supports' force along each of their *held motions* (supports/supports.py).
    """

    stress: Floats
    local: Floats
    trace: Floats
    reaction: Floats


class Residual(NamedTuple):
    """What an iterate leaves of each equation. The arrays are as long as those of an `Iterate`.

    Equilibrium is split between `force` and `traction`, and neither need vanish alone on a facet.
    What must vanish is their sum over the facet's cells and ranks, which the linear solver forms.

    Attributes:
        strain: W Δu - Δg, less the strain that the law needs, as a vector of modes.
        force: Wᵀ σ, less the forces on the cells, as a local vector.
        traction: Minus the loads and reactions on the facets, as a trace vector.
        gap: The held motions of Δu, less what is prescribed.
    """

    strain: Floats
    force: Floats
    traction: Floats
    gap: Floats


@dataclass(frozen=True, eq=False)
class Strains:
    """The strains of an iterate, as vectors of modes.

    Attributes:
        of_increment: W Δu.
        misfit: The strain that the law needs, less (W Δu - Δg). This is minus `Residual.strain`.
    """

    of_increment: Floats
    misfit: Floats


class StepEquations:
    """The equations of one step on this rank.

    To evaluate them, cut PETSc's vector with `as_iterate`, find its `strains`, and pass both
    to `residual`.

    Args:
        body: The body.
        law: Its materials over this step. `law.strain(σ)` is the increment of strain that they need
            to reach the stress σ at its end. Both are vectors of modes.
        start: The unknowns before the step.
        forcing: The loads at its end.
        dt: Its size.

    Attributes:
        forces: This rank's share of the loads. `forces.body` has those on the cells, by key.
            `forces.traction` has those on the facets, as a trace vector, or `None` for zero.
        growth: Δg, or `None` for zero.
        size: The length of an `Iterate` or a `Residual`, end to end.
    """

    def __init__(self, body: Body, law: Law, start: Unknowns, forcing: Forcing, dt: float) -> None:
        self.law = law
        self.dt = dt
        self.forces = forcing.forces
        self.growth = forcing.growth(start.given)  # `given` is the given strain g before the step.
        self._body = body
        self._start = start
        # The Δu that the supports prescribe for each held motion, or `None` for zero.
        self._moved = forcing.moved(body.supports, start.displacement, dt)

        # `arms.modes` is the operator W: its `of` applies W, and its `force` applies Wᵀ.
        stress_size = body.arms.modes.layout.size
        local_size = body.cells.layout.size
        trace_size = body.model.trace_dofs.size
        # Where the second, third and fourth arrays start in PETSc's vector.
        self._cuts = np.cumsum([stress_size, local_size, trace_size])
        self.size = int(self._cuts[-1]) + body.supports.size

    def as_iterate(self, vector: Floats) -> Iterate:
        """Views of the parts of a vector of unknowns."""
        return Iterate._make(np.split(vector, self._cuts))

    def as_residual(self, vector: Floats) -> Residual:
        """Views of the parts of a vector of residuals."""
        return Residual._make(np.split(vector, self._cuts))

    def strains(self, iterate: Iterate) -> Strains:
        """The strain of an iterate's displacement, and how far the law is from holding."""
        of_increment = self._body.arms.modes.of(iterate.local)  # W Δu
        mechanical = of_increment if self.growth is None else of_increment - self.growth
        return Strains(of_increment, misfit=self.law.strain(iterate.stress) - mechanical)

    def residual(self, iterate: Iterate, strains: Strains) -> Residual:
        """What an iterate with these `strains` leaves of the equations."""
        body = self._body

        # Each load on the cells is a number, `factor`, times a local vector, `shape`.
        body_loads = sum(load.factor * load.shape for load in self.forces.body.values())
        force = body.arms.modes.force(iterate.stress) - body_loads  # Wᵀ σ - loads
        # Other terms, such as springs, act on the whole displacement at the end of the step.
        # `body.force` is their force alone, without the loads, or `None` for zero.
        displacement = self._start.displacement.local + iterate.local
        force_of_terms = body.force(displacement)
        if force_of_terms is not None:
            force -= force_of_terms

        body.supports.subtract_force_on_cells(iterate.reaction, force)
        on_facets = body.supports.force_on_traces(iterate.reaction)
        if self.forces.traction is not None:
            on_facets += self.forces.traction

        gap = body.supports.held_motions(Motion(iterate.local, iterate.trace))
        if self._moved is not None:
            gap -= self._moved

        return Residual(strain=-strains.misfit, force=force, traction=-on_facets, gap=gap)
