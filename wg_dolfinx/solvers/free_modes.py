"""Solve a singular system whose null space is known.

A *free mode* is a vector that the matrix takes to zero, such as a rigid motion of a floating body
or a constant pressure in an enclosed flow. The solve has three steps:

1. One unknown is *pinned* at zero for each mode, so that any solver sees a regular matrix.
2. Whatever work the load does on the modes is cancelled by a load that is spread over the body like
   its mass. Otherwise the pins would carry it, as point forces.
3. The solution's mean along each mode is subtracted, so that it does not depend on the pins.

This gives the solution of the method of Lagrange multipliers, without that method's dense rows.
`choose_pins` is step 1, and `FreeModes` has the algebra of steps 2 and 3.
"""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
from scipy import linalg, sparse

from wg_dolfinx.assembly.arrays import Floats, Mask

# A vector for each mode, by mode and unknown. Sparse rows suit a body in many separate parts.
type Rows = Floats | sparse.csr_array


class DependentModeError(ValueError):
    """A mode is zero, or is a combination of the modes before it.

    Attributes:
        number: The mode's place in the list.
    """

    def __init__(self, number: int) -> None:
        super().__init__(f"Free mode {number} is zero, or a sum of the modes before it.")
        self.number = number


def choose_pins(
    comm: MPI.Intracomm, modes: Floats, merits: Floats | Mask, negligible: Floats | float = 0.0
) -> Mask:
    """One unknown for each mode, such that holding them all stops every mode. Collective.

    The pins are the pivots of Gaussian elimination on the modes. Each mode in turn is pinned where
    its entry times the merit is largest, and is then eliminated from the later modes. For a body
    in separate parts, call this for each part, with that part's modes and unknowns.

    Args:
        comm: The ranks that share the unknowns.
        modes: This rank's entries, by mode and unknown. The unknowns may take several axes, such
            as facet and component. A rank may have none.
        merits: A weight for each unknown, or anything that broadcasts to the shape of one mode.
            A larger weight draws the pins. An unknown with 0, such as a ghost, is never pinned.
        negligible: For each mode, the size of entry times merit up to which it counts as zero.

    Returns:
        Which unknowns this rank has pinned, in the shape of one mode. Each pin is marked on one
        rank only, so the caller must pass it on to the ranks that have it as a ghost.

    Raises:
        DependentModeError: On every rank, if the elimination leaves nothing of a mode.
    """
    remaining = np.array(modes, dtype=float)
    least_sizes = np.broadcast_to(negligible, len(modes))
    pinned = np.zeros(modes.shape[1:], dtype=bool)

    for number, mode in enumerate(remaining):
        sizes = np.abs(mode) * merits
        # Every rank learns the largest size, and which rank has it. A tie goes to the higher rank.
        largest, pinning_rank = max(comm.allgather((sizes.max(initial=0), comm.rank)))
        if not largest > least_sizes[number]:
            raise DependentModeError(number)

        # Only the pinning rank has each mode's entry at the pin, so it sends them to the others.
        entries_at_pin = None
        if comm.rank == pinning_rank:
            pin = np.unravel_index(sizes.argmax(), sizes.shape)
            pinned[pin] = True
            entries_at_pin = remaining[:, *pin].copy()  # (mode,)
        entries_at_pin = comm.bcast(entries_at_pin, pinning_rank)

        # Subtract from each later mode the multiple of this one that makes it zero at the pin.
        # This is done in place, so the next turns of the loop see the changed modes.
        multipliers = entries_at_pin[number + 1 :] / entries_at_pin[number]
        remaining[number + 1 :] -= np.multiply.outer(multipliers, mode)
    return pinned


class FreeModes:
    """The free modes, with which to balance loads and to remove means. Creation is collective.

    A mode's *momentum* is the mass matrix times the mode. Used as a load, it pushes along the mode,
    and is spread over the body like the mass. The *work* of a load on a mode is their dot product.

    Before a solve, add `balancing_amounts(works) @ momenta` to the load. After it, subtract
    `means(solution) @ modes` from the solution. Amounts and means have an entry for each mode, and
    are the same on all ranks. With K[i, j] the work of momentum i on mode j, they solve

        Kᵀ amounts = -works           so that the balanced load does no work on any mode,
        K means = momenta @ solution  so that what is left has no momentum along any mode.

    K is the *modal mass*, `momenta @ modes.T`. It and `momenta @ solution` are summed over the
    ranks. Ghosts are not counted twice, since a momentum holds only this rank's share.

    Args:
        comm: The ranks that share the unknowns.
        modes: This rank's entries, by mode and unknown, dense or sparse. Every rank that holds an
            unknown has its full value.
        momenta: The mass matrix times each mode, in the same layout. These are loads: the true
            value of an entry that several ranks hold is its sum over them.
        momentum_works: Replaces K in the first equation only, and is already summed over the ranks.
            K itself is right for a symmetric system. For any other, row i must be the `works`
            that the caller would pass to `balancing_amounts` if the load were momentum i.

    Attributes:
        modes: As given.
        momenta: As given.

    Raises:
        numpy.linalg.LinAlgError: If the momenta do not tell the modes apart.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        modes: Rows,
        momenta: Rows,
        momentum_works: Floats | None = None,
    ) -> None:
        self._comm = comm
        self.modes = modes
        self.momenta = momenta

        products = momenta @ modes.T  # (momentum, mode)
        if isinstance(products, sparse.sparray):
            products = products.toarray()
        modal_mass = comm.allreduce(products)

        self._modal_mass = _SmallLU(modal_mass)
        if momentum_works is None:
            momentum_works = modal_mass
        self._works_per_amount = _SmallLU(momentum_works.T)  # (mode, momentum)

    def balancing_amounts(self, works: Floats) -> Floats:
        """How much of each momentum to add to a load, so that it does no work on any mode.

        The load to add is `amounts @ momenta`.

        Args:
            works: The work that the load does on each mode, already summed over the ranks.
        """
        return -self._works_per_amount.solve(works)

    def means(self, solution: Floats) -> Floats:
        """A solution's mean along each mode, weighted by the mass. Collective.

        What is left, `solution - means @ modes`, has no momentum along any mode.
        """
        return self._modal_mass.solve(self._comm.allreduce(self.momenta @ solution))


class _SmallLU:
    """The factors of a dense matrix with a row for each mode, kept for many solves."""

    def __init__(self, matrix: Floats) -> None:
        # LAPACK is called directly, since `lu_factor` only warns of a singular matrix.
        self._factors, self._pivots, zero_pivot = linalg.lapack.dgetrf(matrix)
        if zero_pivot:
            raise np.linalg.LinAlgError("The momenta of the free modes are not independent.")

    def solve(self, rhs: Floats) -> Floats:
        solution, _ = linalg.lapack.dgetrs(self._factors, self._pivots, rhs)
        return solution
