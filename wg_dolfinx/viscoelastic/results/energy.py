"""The balance of energy: what a body stores and has lost, against the work done on it."""

from __future__ import annotations

from dataclasses import dataclass

from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.reprs import Brief
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns


@dataclass(frozen=True)
class Energy(Brief):
    """Energies since time 0 (in 2D, per unit thickness). They include the stabiliser's share.

    Attributes:
        initial: Stored by the initial stress.
        stored: Elastic energy now.
        dissipated: Lost to viscous flow.
        numerical: Lost to the damping of backward Euler, of first order in the step.
        work: Done by loads and supports.
    """

    initial: float
    stored: float
    dissipated: float
    numerical: float
    work: float

    @property
    def imbalance(self) -> float:
        """initial + work - stored - dissipated - numerical."""
        return self.initial + self.work - self.stored - self.dissipated - self.numerical


def energy_of(body: Body, now: Instant) -> Energy:
    """The energies of a state, summed over the ranks. Collective."""
    # The integrators keep running sums of all the others.
    stored = body.stored(now.unknowns.arms, now.unknowns.displacement.local)
    # The integrators take a term's force of a given strain for a load, though the body exerts it.
    # Its potential is stored in the body, and was put there by imposing that strain.
    potential = _potential_of_given(body, now.unknowns)
    shares = now.sums | {"stored": stored + potential, "work": now.sums["work"] + potential}
    totals = {name: float(body.comm.allreduce(share)) for name, share in shares.items()}
    return Energy(**totals)


def _potential_of_given(body: Body, unknowns: Unknowns) -> float:
    """This rank's share of -f · u, for the forces f that the terms make of the given strain."""
    if unknowns.given is None:
        return 0.0
    forces = [term.force_of_given(unknowns.given) for term in body.terms if term.acts_on_given]
    return -sum(float(force @ unknowns.displacement.local) for force in forces)
