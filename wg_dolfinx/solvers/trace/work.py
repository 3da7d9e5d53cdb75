"""The size of a solver's task, from plain counts that are known before any mesh exists.

choice.py predicts each solver's time from these sizes, and footprint.py its memory.

The unknowns lie on facets, and the matrix has a dense block for each pair of facets of a cell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

# After nested dissection, a triangular factor for n facets of simplices has about so many blocks:
_FILL_2D = 1.06  # times n log₂ n
_FILL_3D = 1.75  # times n^(4/3)
# In 2D, the number of facets between ranks is about _SHARED_FACETS (√ranks - 1) √n.
_SHARED_FACETS = 1.6


@dataclass(frozen=True)
class Work:
    """What a solver is asked to do, in sizes over all ranks.

    Attributes:
        dim: The dimension of the mesh.
        block_size: The unknowns of a facet.
        cells: How many cells there are. A polygon or polyhedron counts as one cell.
        facets: How many facets there are.
        ranks: How many ranks share the work.
        solves: About how many solves each matrix will serve.
        pressure: Whether each cell has a pressure among the unknowns. It bears on memory alone.
        ill_scaled_penalty: Whether the penalty on the jumps between a cell and its facets can be
            out of all proportion to the cell's own stiffness. Such a matrix is slow to iterate on.
        shared: How many facets lie between ranks, if that is known.
    """

    dim: int
    block_size: int
    cells: int
    facets: int
    ranks: int = 1
    solves: float = 100
    pressure: bool = False
    ill_scaled_penalty: bool = False
    shared: int | None = None

    @property
    def unknowns(self) -> int:
        """The size of the system."""
        return self.facets * self.block_size

    @property
    def shared_unknowns(self) -> float:
        """How many unknowns lie between ranks. Without `shared`, it is an estimate for 2D."""
        if self.shared is not None:
            return self.block_size * self.shared
        facets = _SHARED_FACETS * (math.sqrt(self.ranks) - 1) * math.sqrt(self.facets)
        return self.block_size * facets

    @property
    def sides(self) -> float:
        """About how many facets a cell has."""
        # A facet is a side of two cells, but of only one on the boundary. The body is taken to be a
        # box, with 2 dim faces. In 2D, m by m squares cut into triangles have about 3 m² facets, so
        # each face has m = √(facets / 3) of them. The same √3 is used in 3D.
        on_boundary = 2 * self.dim * self.facets ** (1 - 1 / self.dim) / math.sqrt(3)
        sides = (2 * self.facets - on_boundary) / max(self.cells, 1)
        return max(sides, self.dim + 1)  # No cell has fewer than a simplex.

    @property
    def matrix_entries(self) -> float:
        """About how many entries the matrix has."""
        off_diagonal_blocks = self.cells * self.sides * (self.sides - 1)
        return self.block_size**2 * (off_diagonal_blocks + self.facets)

    @property
    def factor_entries(self) -> float:
        """About how many entries a triangular factor has."""
        if self.dim == 2:
            blocks = _FILL_2D * self.facets * math.log2(self.facets + 2)  # Defined for 0 too.
        else:
            blocks = _FILL_3D * self.facets ** (4 / 3)
        # A polytope couples more facets than the dim + 1 of a simplex, and fills in more.
        return self.block_size**2 * blocks * self.sides / (self.dim + 1)
