"""Guess which pressures would make the cells grow by given volumes.

This is the pressures' part of the preconditioner for a nearly incompressible material. Pressures p
in the cells move the facets by S0⁻¹ Bᵀ p, where S0 is the facets' stiffness matrix, and B takes
their displacement to the growth of each cell's volume. With the material's own *compliance* under
pressure, the cells then give way by (compliance + B S0⁻¹ Bᵀ) p. That matrix, the Schur complement,
is dense, so it is approximated by two terms:

- A cell gives way in proportion to its own pressure and its *softness*, which is its volume over
  its shear modulus (Silvester and Wathen, SIAM J. Numer. Anal. 31, 1994; for a varying modulus,
  Grinevich and Olshanskii, SIAM J. Sci. Comput. 31, 2009).
- A *pocket*, a soft region inside stiffer walls, gives far less than that to a uniform pressure. So
  each pocket is inflated once to measure its *give*: its growth under a unit pressure.

The two terms add up in the inverse. So growths g give cell c the pressure

    p_c = g_c / give_c + Σ over the pockets P that hold c of (the sum of g over P) / give_P,

where give_c = compliance_c + `_GIVE_PER_SOFTNESS` × softness_c, and give_P is measured.

Growths are passed as *swellings*. A swelling is about a cell's relative change of volume times the
size of the body, so it is a length that can be compared with a displacement.

Pressures, growths and swellings have an entry for each cell of this rank. A pocket may span ranks,
so arrays by pocket list all the pockets on every rank.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative.pockets import find_pockets
from wg_dolfinx.solvers.trace.pressure import Pressure

# B S0⁻¹ Bᵀ is taken as this times the softness. It is not critical: any value from 0.3 to 1 gives
# the same number of iterations, to within a tenth.
_GIVE_PER_SOFTNESS = 0.6
# A cell's surface is taken as this times its cross-section.
# That only sets the scale of the swellings, so it need not be exact.
_SURFACE_PER_SECTION = 3
# Neighbours that inflate at once can squeeze a pocket, so that it seems not to give at all. As the
# give is a divisor, it is kept above a floor: a rough estimate of its least value, divided by this.
_MOST_SQUEEZE = 10


class Swellings:
    """Converts between the growths, swellings and pressures of a rank's cells.

    Creation is collective, and must be followed by `measure_pockets`. After that,
    `to_pressures(from_growths(g))` is about the inverse of the Schur complement times g.

    Args:
        facets: The mesh of the facets, and the supports that hold them.
        pressure: The matrix B, as `divergence`, and each cell's compliance and softness.
        stiffness: For each facet, the size of the diagonal of S0.
    """

    def __init__(self, facets: Facets, pressure: Pressure, stiffness: Floats) -> None:
        self._comm = facets.comm
        self._compliance = pressure.compliance
        self._cell_gives = pressure.compliance + _GIVE_PER_SOFTNESS * pressure.softness

        # Pockets come in groups of a similar shear modulus. Those of a group do not overlap, but a
        # cell may lie in pockets of several groups. All ranks have the same groups.
        # A group's `members` is a sparse matrix by pocket and cell, with a 1 for each cell in a
        # pocket. Its `least_give` is a rough lower bound on the give of each pocket.
        self._pocket_groups = find_pockets(facets, pressure, stiffness)

        # A swelling is growth × body size / cell volume. So, for cells of width h,
        #     growth / swelling = (h × cross-section) / (h × cells_across),
        # where the cross-section is the surface over `_SURFACE_PER_SECTION`.
        # B is (cell, dof on the facets). A row integrates the normal over the cell's facets, so its
        # absolute sum is about the cell's surface.
        surfaces = np.abs(pressure.divergence).sum(axis=1)
        num_cells_in_body = self._comm.allreduce(facets.num_cells)
        cells_across = num_cells_in_body ** (1 / facets.dim)
        self._growth_per_swelling = surfaces / (_SURFACE_PER_SECTION * cells_across)

    def measure_pockets(self, inflate: Callable[[Floats], Floats]) -> None:
        """Find each pocket's give, by a unit pressure in all those of a group at once. Collective.

        Args:
            inflate: Takes a pressure p for each cell, and returns about B S0⁻¹ Bᵀ p.
        """
        # The empty arrays serve a body with no pockets.
        members = [sparse.csr_array((0, len(self._cell_gives)))]
        gives = [np.zeros(0)]
        for pockets in self._pocket_groups:
            # `members` is (pocket, cell), so this is 1 in the pockets' cells, and else 0.
            unit_pressures = pockets.members.sum(axis=0)
            # This is (B S0⁻¹ Bᵀ + compliance) p where p = 1. The other cells are not used.
            cell_growths = inflate(unit_pressures) + self._compliance
            # Each pocket's growth is summed over its cells on all ranks.
            measured_gives = self._comm.allreduce(pockets.members @ cell_growths)

            members.append(pockets.members)
            gives.append(np.maximum(measured_gives, pockets.least_give / _MOST_SQUEEZE))

        self._cells_of_pocket = sparse.vstack(members, format="csr")  # (pocket, cell)
        self._pockets_of_cell = self._cells_of_pocket.T  # (cell, pocket)
        self._pocket_gives = np.concatenate(gives)

    def from_growths(self, growths: Floats) -> Floats:
        """The swellings that stand for some growths of the cells' volumes."""
        return growths / self._growth_per_swelling

    def to_pressures(self, swellings: Floats) -> Floats:
        """About the pressures that would cause some swellings. Collective."""
        growths = swellings * self._growth_per_swelling
        pressures = growths / self._cell_gives

        # Each pocket adds a uniform pressure in its cells: its total growth over its give.
        # Every rank lists all the pockets, so all ranks take the same branch.
        if len(self._pocket_gives):
            pocket_growths = self._comm.allreduce(self._cells_of_pocket @ growths)
            pressures += self._pockets_of_cell @ (pocket_growths / self._pocket_gives)
        return pressures
