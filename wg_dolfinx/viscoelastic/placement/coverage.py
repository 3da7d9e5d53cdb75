"""How much of each cell or facet a place covers, when the place may end within them.

An *entity* is a cell or a facet, and its *share* is the fraction of it that is covered. The place
comes as a `Zone`. Its `sure` entities have the share 1. Its `parts` are pairs of some *doubtful*
entities and a *formula*, which is 1 inside the place and 0 outside. For those,

    share = ∫ formula over the entity / size of the entity,
    total_size(shares) = Σ share × size of the entity, over all ranks.

`site.py` calls `cover_of` to cut a load off at the edge of its place. Supports and materials take
whole entities, so it warns if those differ much from the true size. It gets that size from
`covered_shares` for a support, and from `sampled_volume` for a material.

Masks and shares have an entry for each entity of this rank. Every public function is collective.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import collective, on_any_rank, warn
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.expressions.lookup import indicator
from wg_dolfinx.viscoelastic.conditions.actions import Cover
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.placement.corners import trim_at_corners
from wg_dolfinx.viscoelastic.placement.entities import CellsOrFacets, OwnedCells
from wg_dolfinx.viscoelastic.placement.locators import FoundZone
from wg_dolfinx.viscoelastic.placement.zone import FEW_PERCENT, Zone

# An entity counts as wholly covered if it lacks less than this share. It then needs no formula.
_NEGLIGIBLE_GAP = 1e-6
# A *locator* is a user's function that says which positions lie in a place. Its tolerance adds
# slivers. One is dropped if it is below this share of its entity, ...
_SLIVER_OF_ENTITY = 1e-3
# ... and also no more than this fraction of the whole place, so that a tiny place is kept.
_SLIVER_OF_PLACE = 1e-6
# The degree of the quadrature rule at whose points `sampled_volume` asks the formulas.
_SAMPLING_DEGREE = 4


def cover_of(
    entities: CellsOrFacets, found: FoundZone, name: str, time: fem.Constant
) -> Cover | None:
    """The true extent of a load's place, or `None` if it covers nothing.

    Args:
        entities: The cells or the facets.
        found: The place as a `zone`, and the `undecided` facets. Those are flat facets of a curved
            boundary, within which the place ends at a point that could not be found. They are
            never chosen, so there is a warning if they exceed `FEW_PERCENT` of its size.
        name: What messages call the load.
        time: The constant that stands for the time in UFL.

    Returns:
        The entities that the place reaches (`where`) and fills (`whole`), its total `size`, and the
        `density` that cuts the load off at its edge. That is `None` if no entity is partly covered
        on any rank. All ranks agree on `size`, and on whether the result or its density is `None`.
    """
    shares = covered_shares(entities, found.zone, name, time)

    # A locator for one side of the body may spill over onto thin strips of the next sides.
    # `trim_at_corners` drops those if they are a small part of the place, and may warn of them.
    if not entities.are_cells and on_any_rank(entities.comm, _is_partial(shares).any()):
        shares = trim_at_corners(entities, shares, name)

    size = entities.total_size(shares)
    if not size:
        return None
    if entities.total_size(found.undecided) > FEW_PERCENT * size:
        warn(
            entities.comm,
            f"The place of {name} covers some facets of a curve only partly, and its locator "
            "is too tight to tell how far. Loosen its test of the curve, as in r > 0.9 R.",
        )

    # The density is the factor on the load: 1 inside the place, and 0 beyond its edge.
    # `one_on` turns a mask into a UFL function that is 1 on those entities and 0 elsewhere.
    whole = shares == 1
    partial = _is_partial(shares)
    density = None
    if on_any_rank(entities.comm, partial.any()):
        density = entities.one_on(whole) + _inside(entities, found.zone, among=partial)
    return Cover(where=whole | partial, whole=whole, density=density, size=size)


def covered_shares(entities: CellsOrFacets, zone: Zone, name: str, time: fem.Constant) -> Floats:
    """The share of each entity that a zone covers. Nearly 0 or 1 is rounded to exactly that.

    The arguments are those of `cover_of`.
    """
    sure = entities.in_region(zone.sure)  # `in_region` turns indices into a mask.
    doubtful = np.zeros_like(sure)
    for indices, _ in zone.parts:
        doubtful |= entities.in_region(indices) & ~sure

    shares = sure.astype(float)
    if not on_any_rank(entities.comm, doubtful.any()):
        return shares

    # A formula's *moments* are its integrals against the basis functions of each entity. Those
    # functions add up to 1, so the moments add up to the formula's own integral.
    domain = entities.domain(doubtful)
    formula = _inside(entities, zone, among=doubtful)
    moments = integral_of(name, domain, formula, time).moments()  # (entity, node, component)
    covered_sizes = moments.sum(axis=(1, 2))  # The formula is a scalar, so it has one component.
    owned = domain.entities  # The entity of each row: the doubtful ones that this rank owns.
    shares[owned] = np.maximum(covered_sizes / entities.sizes[owned], 0)

    # Fill the negligible gaps, and then drop the slivers. A *ghost*, which is a copy of another
    # rank's facet, has 0 in `entities.sizes`, so that sums count each facet once.
    shares[shares > 1 - _NEGLIGIBLE_GAP] = 1
    is_tiny_in_place = shares * entities.sizes <= _SLIVER_OF_PLACE * entities.total_size(shares)
    is_tiny_in_entity = shares < _SLIVER_OF_ENTITY
    shares[is_tiny_in_place & is_tiny_in_entity] = 0
    return entities.from_owners(shares)  # This fills in the ghosts.


def _is_partial(shares: Floats) -> Mask:
    return (shares > 0) & (shares < 1)


def _inside(entities: CellsOrFacets, zone: Zone, among: Mask) -> Expr:
    """The function that is 1 where a zone's formulas hold within some entities, and else 0."""
    x = ufl.SpatialCoordinate(entities.model.mesh)
    by_formula = [
        entities.one_on(entities.in_region(indices) & among) * formula(x)
        for indices, formula in zone.parts
    ]
    return reduce(ufl.max_value, by_formula)  # The union, since the parts may overlap.


def sampled_volume(cells: OwnedCells, region: Region) -> float:
    """About the true volume of a `Zone` or a locator, at far less cost than `covered_shares`.

    The formulas are only sampled, at the points of one quadrature rule in each doubtful cell.
    The parts of a zone are added up, whereas `covered_shares` takes their union. So where two parts
    overlap within a cell that the first does not fill, the overlap counts twice.
    """
    mesh = cells.model.mesh
    shares = np.zeros(len(cells.sizes))

    # Make pairs of some doubtful cells and their formula. For a locator, all cells are doubtful.
    if isinstance(region, Zone):
        x = ufl.SpatialCoordinate(mesh)
        shares[cells.in_region(region.sure)] = 1
        formulas = [(cells.in_region(indices), formula(x)) for indices, formula in region.parts]
    else:
        assert callable(region)
        every_cell = np.ones(len(shares), dtype=bool)
        formulas = [(every_cell, indicator(region, mesh))]

    # The weights add up to 1, so the weighted sum of a formula's samples is a share of the cell.
    barycentric_points, weights = rule(cells.mapping.dim, _SAMPLING_DEGREE)  # (point, vertex)
    # Without that of vertex 0, barycentric coordinates are those of the reference cell.
    reference_points = barycentric_points[:, 1:]  # (point, axis)

    # A formula may fail on one rank alone. `collective` then raises its error on all ranks.
    with collective(cells.comm), np.errstate(all="ignore"):
        for doubtful, inside in formulas:
            unfilled = np.flatnonzero(doubtful & (shares < 1))
            samples = evaluate(inside, mesh, unfilled, reference_points)  # (cell, point)
            shares[unfilled] += samples @ weights
    return cells.total_size(shares)
