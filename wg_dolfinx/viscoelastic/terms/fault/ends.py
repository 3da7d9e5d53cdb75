"""Warns of a fault whose place ends within facets, since only whole ones slip."""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import simplex_measures
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.errors import collective, warn
from wg_dolfinx.expressions.lookup import Indicator
from wg_dolfinx.viscoelastic.placement.coverage import holds_at
from wg_dolfinx.viscoelastic.placement.zone import FEW_PERCENT

# Along an edge. They keep clear of the facets that only meet the fault.
_SAMPLES = 16


def warn_of_ends(
    comm: MPI.Comm, name: str, vertices: Floats, chosen: Mask, locator: Callable[[Floats], Mask]
) -> None:
    """Compare the whole facets of a fault with the size of its place. Collective.

    Args:
        comm: The mesh's communicator.
        name: What the warning calls the fault.
        vertices: Those of the inner facets that this rank owns.
        chosen: Which of them slip.
        locator: Its place. It takes points of shape (3, n).
    """
    inside = Indicator(locator)
    weights = lattice(vertices.shape[1] - 1, _SAMPLES - 1, 1 - 1 / _SAMPLES)
    with collective(comm):
        touched = vertices[inside.numpy(*vertices.T).any(axis=0) & ~chosen]
        shares = holds_at(inside, touched, weights).mean(axis=0)
    sizes = simplex_measures(vertices[chosen]), simplex_measures(touched) * shares
    whole, lost = comm.allreduce(np.array([part.sum() for part in sizes]))
    if lost > FEW_PERCENT * (whole + lost):
        warn(
            comm,
            f"The place of {name} covers some facets only partly. Only whole facets slip, which "
            f"changes its size from about {whole + lost:.3g} to {whole:.3g}. Let the mesh follow "
            "its edge, or take a larger place and a slip that is 0 beyond the edge.",
        )
