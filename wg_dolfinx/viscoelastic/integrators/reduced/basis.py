"""The states that a reduced response is a sum of, and the body's matrices among them.

A *reduced response* approximates the body's history by a few fixed states, each times a factor that
varies in time.

The first states are elastic responses to loads. The rest are *patterns*: fields of viscous strain e
in the unloaded body, each with the stress s and the motion that it causes. Gram-Schmidt keeps the
patterns orthonormal. The square of their norm is

    Σ energy_weights × s² + Σ viscosity × e² / scale,

which is twice the energy in the materials' springs, plus what would be dissipated if e grew
steadily over the time `scale`. A pattern is in *equilibrium* if its s is the one that its e causes.

s and e are flat vectors, with an entry for each Maxwell arm in each coefficient of each cell's
strain. They hold only this rank's part, but their products and the small matrices are summed over
the ranks, and are the same on all.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.patterns import Pattern, Patterns
from wg_dolfinx.viscoelastic.integrators.reduced.states import Rows, States
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.steps import Steps

# A pattern with less than this fraction of its norm outside the basis adds nothing.
_LEAST_NEW = 1e-13
# Two more bounds tell a new pattern from round-off, as `Basis.add` explains. This one is on the
# share of its squared norm that is still outside the basis once it is in equilibrium.
_LEAST_SHARE_LEFT = 0.5
# This one is on that part of the squared norm itself, which was 1 before.
_LEAST_SQUARE_LEFT = 1e-4


class _Remainder(NamedTuple):
    """What one pass of Gram-Schmidt leaves of a pattern.

    Attributes:
        stress: The stress that is left.
        viscous: The viscous strain that is left.
        overlaps: How much of each pattern of the basis was taken out.
        norm_before: The norm before the pass.
    """

    stress: Floats
    viscous: Floats
    overlaps: Floats
    norm_before: float


class Basis:
    """Elastic states, and patterns that are added one by one. Every method is collective.

    Make a pattern with `patterns`, and offer it to `add`. At any point, `small_system` gives the
    equations for the factors of the patterns that have been added.

    A state is held as a `Response`: its `arms` is s, its `increment` is the displacement from rest,
    and its `reaction` is the force of the supports. A `Pattern` is a `state` with its e, `viscous`.

    Args:
        steps: The body with its factored matrices.
        norm: Measures `stress_sizes` and `strain_sizes`. It has no part in Gram-Schmidt.
        elastic: The elastic states.
        scale: A time, near the longest that matters.

    Attributes:
        patterns: Makes new patterns. It also has the weights `energy_weights` and `viscosity`.
        states: The elastic states, and then those of the patterns. Its `arms` and `local` have a
            row for each. Its `motion` and `reaction` add up the states, given a factor for each.
        num_elastic: The number of elastic states.
        viscous_strains: The viscous strain of each pattern, one in each row.
        stress_sizes: The size of the stress, by state and by the `ErrorNorm`'s group of cells.
        strain_sizes: The size of the strain, with the same axes.
    """

    def __init__(
        self, steps: Steps, norm: ErrorNorm, elastic: list[Response], scale: float
    ) -> None:
        self._body = steps.body
        self._error_norm = norm
        self._time_scale = scale
        self._energy_matrix = np.zeros((0, 0))  # Of the stored energy, among all states.
        self._dissipation_matrix = np.zeros((0, 0))  # Of the dissipated power, among the patterns.

        self.patterns = Patterns(steps)
        self.states = States(steps.body)
        self.num_elastic = len(elastic)
        self.viscous_strains = Rows(width=steps.body.arms.layout.size)
        self.stress_sizes = np.zeros((0, norm.num_groups))
        self.strain_sizes = np.zeros((0, norm.num_groups))
        for state in elastic:
            # Of an incompressible material's pressure, only the weighted sum over the arms has a
            # meaning. `levelled` gives that value to every arm, as the patterns have it.
            self._append_state(replace(state, arms=self.patterns.levelled(state.arms)))

    def add(self, pattern: Pattern, dt: float) -> bool:
        """Add the part of a pattern that is new, and say whether there was any.

        1. Take the basis out of the pattern. Refuse it if its norm falls to `_LEAST_NEW` of what
           it was.
        2. Scale the rest to the norm 1, and put it into equilibrium. A true pattern comes back all
           but unchanged. Mere round-off falls back into the basis, or shrinks.
        3. Take the basis out again. Refuse it if the squared norm that is left is at most
           `_LEAST_SHARE_LEFT` of the whole (it fell back), or `_LEAST_SQUARE_LEFT` (it shrank).

        Step 2 costs one solve, with the matrix of a time step of size `dt`. Any `dt` gives the same
        pattern, so pass one whose matrix is factored already.
        """
        # One pass of Gram-Schmidt leaves round-off along the basis, and a second removes that.
        first = self._orthogonalise(pattern.state.arms, pattern.viscous)
        whole_norm = first.norm_before
        second = self._orthogonalise(first.stress, first.viscous)
        del first  # Each remainder holds two vectors of the size of a state.
        # The second pass removes so little that the norm before it is also the norm after it.
        new_norm = second.norm_before
        if not new_norm > _LEAST_NEW * whole_norm:
            return False

        # Scaling up what is left magnifies its round-off, which is out of equilibrium. One solve
        # mends that. A third pass then takes out whatever the solve has put back along the basis.
        mended = self.patterns.in_equilibrium(
            dt, stress=second.stress / new_norm, viscous=second.viscous / new_norm
        )
        del second
        rest = self._orthogonalise(mended.state.arms, mended.viscous)
        whole_square = rest.norm_before**2
        square_left = whole_square - rest.overlaps @ rest.overlaps  # by Pythagoras
        if not square_left > max(_LEAST_SHARE_LEFT * whole_square, _LEAST_SQUARE_LEFT):
            return False

        self._append_pattern(mended.state, rest, to_unit_norm=float(square_left) ** -0.5)
        return True

    def _orthogonalise(self, stress: Floats, viscous: Floats) -> _Remainder:
        """Take the patterns of the basis out of a stress and its viscous strain, in one pass."""
        basis_stresses = self.states.arms[self.num_elastic :]  # (pattern, entry of s)
        basis_strains = self.viscous_strains.matrix  # (pattern, entry of e)
        # These weights make the products those of the stored energy and of the dissipated power.
        weighted_stress = self.patterns.energy_weights * stress
        weighted_strain = self.patterns.viscosity * viscous

        # The products with each pattern of the basis, and last with itself, share one exchange.
        of_energy = np.append(basis_stresses @ weighted_stress, stress @ weighted_stress)
        of_viscosity = np.append(basis_strains @ weighted_strain, viscous @ weighted_strain)
        products = self._body.comm.allreduce(of_energy + of_viscosity / self._time_scale)

        overlaps = products[:-1]
        return _Remainder(
            stress=stress - overlaps @ basis_stresses,
            viscous=viscous - overlaps @ basis_strains,
            overlaps=overlaps,
            norm_before=math.sqrt(products[-1]),
        )

    def _append_pattern(self, state: Response, rest: _Remainder, to_unit_norm: float) -> None:
        """Append what Gram-Schmidt has left of a pattern.

        Args:
            state: The pattern's state before the last pass.
            rest: What that pass has left.
            to_unit_norm: The factor that gives `rest` the norm 1.
        """
        # The motion and the reactions must lose the same multiples of the patterns as the stress.
        taken_out = np.append(np.zeros(self.num_elastic), -rest.overlaps)
        motion = (state.increment + self.states.motion(taken_out)) * to_unit_norm
        reaction = (state.reaction + self.states.reaction(taken_out)) * to_unit_norm
        stress = to_unit_norm * rest.stress
        # A pattern has no loads, so the response's other fields keep their defaults.
        self._append_state(Response(arms=stress, increment=motion, reaction=reaction))

        self.viscous_strains.append(to_unit_norm * rest.viscous)
        # The new row has Σ viscosity × e × e_new for the e of each pattern, the new one last.
        row = self.viscous_strains.matrix @ (self.patterns.viscosity * to_unit_norm * rest.viscous)
        self._dissipation_matrix = _bordered(
            self._dissipation_matrix, self._body.comm.allreduce(row)
        )

    def _append_state(self, state: Response) -> None:
        """Append a state, with its row of the energy's matrix and with its sizes."""
        body = self._body
        displacement = state.increment.local  # Each cell's own copy of its unknowns.
        self.states.append(state)

        # For each state (s, u), the new one last, the new row of the energy's matrix has
        #     Σ energy_weights × s × s_new + u · G u_new.
        # G is the stiffness of the body's terms other than its materials, such as buoyancy.
        row = self.states.arms @ (self.patterns.energy_weights * state.arms)
        force_of_terms = body.force(displacement)  # -G u_new, or None if it is zero.
        if force_of_terms is not None:
            row -= self.states.local @ force_of_terms
        self._energy_matrix = _bordered(self._energy_matrix, body.comm.allreduce(row))

        strain = body.arms.modes.of(displacement)  # The coefficients of each cell's strain.
        sizes = self._error_norm.measure(
            stresses={"stress": state.arms}, strains={"strain": strain}
        )
        self.stress_sizes = np.vstack([self.stress_sizes, sizes["stress"]])
        self.strain_sizes = np.vstack([self.strain_sizes, sizes["strain"]])

    def small_system(self) -> Modal:
        """The body's equations, projected on the patterns so far, and split into their modes.

        The factors y of the patterns obey H dy/dt + A y = b g(t). Here g are the factors of the
        elastic states, H is the dissipation matrix, and A and b come from the energy matrix.

        Raises:
            SolveError: If the body is unstable: a mode grows faster than exp(t / scale).
        """
        body = self._body
        states = [self.states[index] for index in range(len(self.states))]
        # The work of each state's loads (rows) along each state's displacement (columns).
        works = body.comm.allreduce(work(body, states))
        try:
            return Modal(
                self._energy_matrix,
                self._dissipation_matrix,
                self._forces(works),
                works,
                self._time_scale,
                body.fastest_rate,
            )
        except np.linalg.LinAlgError:
            raise SolveError(
                f"The body is unstable: a motion of it grows in less than {self._time_scale:.3g}. "
                "Look for a dense layer that rests on a lighter one."
            ) from None

    def _forces(self, works: Floats) -> Floats:
        """The work of each elastic state's stress (rows) along each pattern's viscous strain."""
        # By virtual work it equals this difference, which usually loses fewer digits.
        forces = (works - self._energy_matrix)[: self.num_elastic, self.num_elastic :]

        # But the loads of a large pressure do work on the error in a pattern's change of volume.
        for state, sizes in enumerate(self.stress_sizes[: self.num_elastic]):
            if self._error_norm.is_mostly_pressure(sizes):
                stress = self.patterns.shares * self.states.arms[state]
                forces[state] = self._body.comm.allreduce(self.viscous_strains.matrix @ stress)
        return forces


def _bordered(matrix: Floats, row: Floats) -> Floats:
    """A symmetric matrix with one more row and column."""
    matrix = np.pad(matrix, (0, 1))
    matrix[-1, :] = row
    matrix[:, -1] = row
    return matrix
