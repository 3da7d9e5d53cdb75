"""Warns of a fault whose place ends within facets, since only whole facets slip.

The *place* is given by a locator, a function that tells which positions lie on the fault. A facet
slips if the locator holds at all of its vertices. If it holds at only some, the facet is sampled,
to estimate how much of the place is lost there.
"""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.mapping import ALL, UNWEIGHTED, AffineMapping, Mapping, Simplices
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.errors import collective, warn
from wg_dolfinx.expressions.lookup import Indicator
from wg_dolfinx.viscoelastic.placement.zone import FEW_PERCENT

# The number of samples along an edge of a facet.
_SAMPLES = 16
# The samples are drawn in from the facet's edges by this factor. Otherwise a facet that only
# touches the fault along an edge would have some samples on it.
_SHRINKAGE = 1 - 1 / _SAMPLES


def warn_of_partial_facets(
    comm: MPI.Comm,
    name: str,
    locator: Callable[[Floats], Mask],
    mapping: Mapping,
    facets: Indices,
    slips: Mask,
) -> None:
    """Warn if the facets that slip fall short of the fault's place by some percent. Collective.

    Args:
        comm: The mesh's communicator.
        name: What the warning calls the fault.
        locator: Its place. It takes positions of shape (3, n).
        mapping: The shape of the facets, with no weight.
        facets: The inner facets that this rank owns.
        slips: For each of `facets`, whether it slips.
    """
    inside = Indicator(locator)  # Its `numpy` takes an array for each axis, and gives 1 or 0.
    # The samples are evenly spread, so the share that is inside estimates the share of the area.
    barycentric_samples = lattice(mapping.dim, degree=_SAMPLES - 1, scale=_SHRINKAGE)
    samples = barycentric_samples[:, 1:]  # In the reference facet.
    with collective(comm):  # If the locator fails on one rank, all ranks raise its error.
        # The mapping gives arrays by facet, point and axis, so `*array.T` has one for each axis.
        at_vertices = inside.numpy(*mapping.corners(facets).T)  # (vertex, facet)
        partial = facets[at_vertices.any(axis=0) & ~slips]
        at_samples = inside.numpy(*mapping.positions(samples, partial).T)  # (sample, facet)

    slipping_here = mapping.sizes(facets[slips]).sum()
    lost_here = (mapping.sizes(partial) * at_samples.mean(axis=0)).sum()
    slipping, lost = comm.allreduce(np.array([slipping_here, lost_here]))

    stated = slipping + lost
    if lost > FEW_PERCENT * stated:
        warn(
            comm,
            f"The place of {name} covers some facets only partly. Only whole facets slip, which "
            f"changes its size from about {stated:.3g} to {slipping:.3g}. Let the mesh follow "
            "its edge, or take a larger place and a slip that is 0 beyond the edge.",
        )


def warn_of_ends(
    comm: MPI.Comm, name: str, vertices: Floats, slips: Mask, locator: Callable[[Floats], Mask]
) -> None:
    """`warn_of_partial_facets` for a case file, which chooses facets before they have a mapping.

    The inner facets that this rank owns are given by their `vertices`, by facet, vertex and axis.
    """
    facets = np.arange(len(vertices))
    warn_of_partial_facets(comm, name, locator, _LooseFacets(vertices), facets, slips)


class _LooseFacets(AffineMapping):
    """Flat facets that have vertices but no mesh.

    `AffineMapping` works out positions and sizes from `corners`, which gives the vertices of the
    facets that an index selects.
    """

    def __init__(self, vertices: Floats) -> None:
        self._vertices = vertices
        self.dim = vertices.shape[1] - 1
        self.weight = UNWEIGHTED

    def corners(self, simplices: Simplices = ALL) -> Floats:
        return self._vertices[simplices]
