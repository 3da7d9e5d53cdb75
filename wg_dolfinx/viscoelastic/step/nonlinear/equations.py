"""The equations of one nonlinear step, as a residual for Newton's method.

The unknowns are the stress σ, the increment Δu of the displacement, and the reactions. Then

    law:           strain that the materials need to reach σ = W Δu - Δg
    equilibrium:   Wᵀ σ = loads + reactions + forces of other terms, such as springs
    supports:      Δu = what they prescribe, at the unknowns that they fix

W takes a displacement to the *modes* (coefficients) of its strain, and Δg is the growth of any
given strain, such as a thermal one. Only the law is nonlinear.

Δu is held twice: as a *local* vector, in which each cell has its own copy of its unknowns, and as
a *trace* vector of the unknowns on the facets. Equilibrium likewise has a part for the cells and a
part for the facets, which the linear solver adds up.

A *fixed unknown* is a component of the trace along which a support prescribes the motion. Its
*reaction* is the force that the support exerts along it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.step_law import Law
from wg_dolfinx.viscoelastic.forcing import Forcing
from wg_dolfinx.viscoelastic.step.state import Unknowns


class Iterate(NamedTuple):
    """Values of the unknowns, or a change of them. PETSc sees the four arrays end to end.

    Attributes:
        stress: σ, as a vector of modes.
        local: Δu, as a local vector.
        trace: Δu, as a trace vector.
        reaction: This rank's share of the force at each fixed unknown.
    """

    stress: Floats
    local: Floats
    trace: Floats
    reaction: Floats


class Residual(NamedTuple):
    """What an iterate leaves of each equation. The arrays are as long as those of an `Iterate`.

    Attributes:
        strain: W Δu - Δg, less the strain that the law needs, as a vector of modes.
        force: Wᵀ σ, less the forces on the cells, as a local vector.
        traction: Minus the loads and reactions on the facets, as a trace vector.
        gap: Δu at each fixed unknown, less what is prescribed there.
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
        misfit: By how much the strain that the law needs exceeds W Δu - Δg.
    """

    of_increment: Floats
    misfit: Floats


class StepEquations:
    """The equations of one step on this rank.

    To evaluate them, cut the solver's vector with `as_iterate`, find its `strains`, and pass both
    to `residual`.

    Args:
        body: The body.
        law: What its materials do over the step.
        start: The unknowns before the step.
        forcing: The loads at its end.
        dt: Its size.

    Attributes:
        forces: The forces on the cells, in `body`, and on the facets, in `traction`.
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
        # The Δu that the supports prescribe at each fixed unknown, or `None` for zero.
        self._moved = forcing.moved(body.supports, start.displacement.trace, dt)

        # The lengths of an iterate's `stress`, `local` and `trace`. The reactions take the rest.
        lengths = [body.arms.modes.layout.size, body.cells.layout.size, body.model.trace_dofs.size]
        self._cuts = np.cumsum(lengths)
        self.size = int(self._cuts[-1]) + len(body.supports.constraints.fixed)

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
        # This matrix takes a trace vector to the fixed unknowns. Its transpose takes their
        # reactions to forces on the traces.
        directions = body.supports.directions

        # A body load is a number, `factor`, times a local vector, `shape`.
        body_loads = sum(load.factor * load.shape for load in self.forces.body.values())
        force = body.arms.modes.force(iterate.stress) - body_loads  # `modes.force` is Wᵀ.
        # Other terms, such as springs, act on the whole displacement at the end of the step.
        force_of_terms = body.force(self._start.displacement.local + iterate.local)
        if force_of_terms is not None:
            force -= force_of_terms

        on_facets = iterate.reaction @ directions
        if self.forces.traction is not None:
            on_facets += self.forces.traction

        gap = directions @ iterate.trace
        if self._moved is not None:
            gap -= self._moved

        return Residual(strain=-strains.misfit, force=force, traction=-on_facets, gap=gap)
