"""Turn a force or a motion at some points into a field, which is all that `loads/` knows.

`site.py` calls `cover_of_points` for a force, and `prescribing_fields` for a support. Both take the
`PointMean` of each point, which gives the displacement there as weights on the nodes of its cells.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # It imports its slow parts when they are first used.
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.calculus.values import varies_within_cells
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.actions import Contact, Cover, PointMean
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.entities import Facets, OwnedCells


def cover_of_points(cells: OwnedCells, means: Sequence[PointMean]) -> Cover:
    """How a force that some points share equally is spread over their cells. Collective.

    The cover's *density* turns the total force into a force per volume, which must do the same work
    on every u0. So its *moments*, the integrals against the basis functions, are the means'
    weights. With a simplex's mass matrix M, the density's nodal values d solve M d = moments.
    """
    space = cells.model.space
    scalars = space.cell_space(space.degree)
    nodes = scalars.dofmap.list[: len(cells.sizes)]  # (owned simplex, node)

    moments = np.zeros(nodes.shape)
    loaded = np.zeros(len(nodes), dtype=bool)
    for mean in means:
        moments[mean.simplices] += mean.weights / len(means)
        loaded[mean.simplices] = True

    domain = cells.domain(loaded)
    columns = moments[domain.entities, :, None]  # (simplex, node, 1), as `solve` wants them.
    density = fem.Function(scalars)
    density.x.array[nodes[domain.entities]] = np.linalg.solve(domain.masses, columns)[..., 0]
    return Cover(where=loaded, whole=loaded, density=density, size=0.0, points=means)


def prescribing_fields(
    facets: Facets, means: Sequence[PointMean], value: Expr
) -> list[tuple[Contact, Expr]]:
    """For a support at some points, each contact with the field on its carriers. Collective.

    A facet can carry only one value. So the first contact has the first point of every carrier,
    the next has the second point of each carrier that has two, and so on.

    Raises:
        InputError: If the value holds a function.
    """
    if extract_coefficients(value):
        raise InputError("At a point, give numbers or an expression in x and t, no Function.")

    model = facets.model
    positions = np.array([mean.position for mean in means])  # (point, axis)
    ranks, carriers = _nearest_facets(model, positions)
    is_same_carrier = (ranks == ranks[:, None]) & (carriers == carriers[:, None])
    turns = np.tril(is_same_carrier, -1).sum(axis=1)  # How many earlier points have its carrier.

    fields = []
    for turn in range(turns.max() + 1):
        points = np.flatnonzero(turns == turn)
        own_carriers = np.where(ranks[points] == model.comm.rank, carriers[points], -1)
        where = np.isin(np.arange(len(model.trace_dofs)), own_carriers)
        contact = Contact([means[point] for point in points.tolist()], own_carriers, where)
        value_there = _at_points(facets, contact, value) if varies_within_cells(value) else value
        fields.append((contact, value_there))
    return fields


def _nearest_facets(model: Model, positions: Floats) -> tuple[Indices, Indices]:
    """For each position, the owner of the nearest facet with an area, and its number there."""
    num_owned = model.skeleton.index_map.size_local
    candidates = np.flatnonzero(~model.weightless[:num_owned])
    distances, nearest = scipy.spatial.KDTree(model.mapping.facets.centres(candidates)).query(
        positions
    )
    # A rank with no facets gets infinite distances, and the index just past its candidates.
    facets = np.append(candidates, -1)[nearest]
    ranks = np.argmin(model.comm.allgather(distances), axis=0)
    facets_by_rank = np.array(model.comm.allgather(facets))  # (rank, point)
    return ranks, facets_by_rank[ranks, np.arange(len(positions))]


def _at_points(facets: Facets, contact: Contact, value: Expr) -> Expr:
    """A value in which `x` is replaced, on each carrier, by the position of its point."""
    positions = np.zeros((facets.model.dim, len(contact.where)))  # (axis, facet)
    for mean, carrier in zip(contact.points, contact.carriers, strict=True):
        if carrier >= 0:
            positions[:, carrier] = mean.position
    frozen_x = ufl.as_vector([facets.piecewise_constant(along_axis) for along_axis in positions])
    return ufl.replace(value, {ufl.SpatialCoordinate(facets.model.mesh): frozen_x})
