"""How much of each facet or cell a place covers, when a formula or a locator gives it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import cell_vertices, unit_normals
from wg_dolfinx.assembly.reference import lattice, rule
from wg_dolfinx.assembly.topology import from_owners, sum_over_ranks
from wg_dolfinx.calculus.regions import Region, facets_in
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.expressions.evaluation import CHUNK, evaluate
from wg_dolfinx.expressions.lookup import Indicator, indicator
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.placement.zone import Zone
from wg_dolfinx.viscoelastic.supports.faceted.curves import SHARP

if TYPE_CHECKING:
    from wg_dolfinx.viscoelastic.placement.site import MeshSite

# By dimension, the samples of a locator along an edge. They keep clear of the simplex's own edges,
# which a locator's tolerance reaches past.
_SAMPLES, _INSIDE = {1: 256, 2: 16, 3: 6}, 0.997
_NEGLIGIBLE, _NEAR_A_VERTEX = 1e-6, 0.9995


@dataclass(frozen=True, eq=False)
class _Outline:
    """A `Zone`, with masks for its indices, UFL for its functions, and `Coverage.unknown`."""

    chosen: Mask
    sure: Mask
    parts: list[tuple[Mask, Expr]]
    unknown: Mask


class Coverage:
    """A place on the skeleton's facets, or on the owned cells. Its methods are collective.

    Args:
        site: The mesh.
        region: A `Zone` or a locator.
        on_cells: Whether it is one of cells.
        name: What messages call its owner.

    Attributes:
        whole: Those that it covers.
        partial: Those that it covers in part.
        unknown: The facets of a curve within which it ends, at a point that cannot be found.
        sizes: The length, area or volume that it covers of each one that this rank owns.
    """

    def __init__(self, site: MeshSite, region: Any, on_cells: bool, name: str) -> None:
        self._site, self._on_cells, comm = site, on_cells, site.model.comm
        self._outline = own = _outline(site, region, on_cells)
        self.unknown, full = own.unknown, site.sizes(on_cells)
        doubtful = np.any([mask for mask, _ in own.parts] + [own.sure], axis=0) & ~own.sure
        self.sizes, shares = full * own.sure, own.sure.astype(float)
        if on_any_rank(comm, doubtful.any()):
            place = site.place(doubtful, on_cells)
            moments = integral_of(name, place, self._inside(doubtful), site.time).moments()
            self.sizes[place.entities] = moments.sum(axis=(1, 2))
            shares = self.sizes / np.where(full > 0, full, 1)
            shares = shares if on_cells else from_owners(site.model.skeleton.index_map, shares)
        self.whole = own.sure | (shares > 1 - _NEGLIGIBLE)
        self.sizes = np.where(self.whole, full, self.sizes * (shares > 0))
        matters = self.sizes > _NEGLIGIBLE * self.total(shares > 0) * (shares < 1e-3)
        if not on_cells:
            matters = from_owners(site.model.skeleton.index_map, matters.astype(float)) > 0
        self.partial = matters & ~self.whole

    def _inside(self, some: Mask) -> Expr:
        flagged = self._site.flags
        parts = (flagged(mask & some, self._on_cells) * f for mask, f in self._outline.parts)
        return reduce(ufl.max_value, parts)

    def total(self, some: Mask) -> float:
        """The size that it covers of some facets or cells."""
        return self._site.model.comm.allreduce(float(self.sizes[some].sum()))

    def density(self) -> Expr | None:
        """1 on the place and 0 on the rest of `partial`, or `None` if there is no such rest."""
        if not on_any_rank(self._site.model.comm, self.partial.any()):
            return None
        return self._site.flags(self.whole, self._on_cells) + self._inside(self.partial)

    def round_a_corner(self) -> Mask:
        """The facets of `partial` that it reaches only round a corner from those of `whole`.

        That is what a generous tolerance does, as in `x > 0.99` for the side at x = 1.
        """
        submesh = self._site.model.skeleton.submesh
        nodes, normals = submesh.geometry.dofmaps[0], unit_normals(cell_vertices(submesh))
        sides = np.zeros((len(submesh.geometry.x), *normals.shape[1:] * 2))
        whole = normals[self.whole, None]
        np.add.at(sides, nodes[self.whole], whole[..., None] * whole[..., None, :])
        beside = sum_over_ranks(submesh.geometry.index_map(), sides)[nodes[self.partial]].sum(
            axis=1
        )
        own, found = normals[self.partial], self.partial.copy()
        alike = np.einsum("fi,fij,fj->f", own, beside, own)
        found[self.partial] = alike < np.cos(SHARP) ** 2 * np.einsum("fii->f", beside)
        return found


def is_formula(region: Region) -> bool:
    """Whether a region may end within facets or cells."""
    return callable(region) or (isinstance(region, Zone) and bool(region.parts))


def sampled_volume(site: MeshSite, region: Any) -> float:
    """About the true volume of a `Zone` or a locator, at far less cost than a `Coverage`."""
    mesh, skeleton, (nodes, weights) = site.model.mesh, site.model.skeleton, rule(site.dim, 4)
    shares, parts = np.zeros(len(skeleton.facets)), []
    if callable(region):
        parts.append((shares == 0, indicator(region, mesh)))
    else:
        outline = _outline(site, region, on_cells=True)
        shares[outline.sure], parts = 1, outline.parts
    with collective(mesh.comm), np.errstate(all="ignore"):
        for mask, inside in parts:
            cells = np.flatnonzero(mask & (shares < 1))
            shares[cells] += evaluate(inside, mesh, cells, nodes[:, 1:]) @ weights
    return mesh.comm.allreduce(float(shares @ site.sizes(on_cells=True)))


def _outline(site: MeshSite, region: Any, on_cells: bool) -> _Outline:
    skeleton = site.model.skeleton

    def mask(some: Region) -> Mask:
        if on_cells:
            return skeleton.cells_in(some)
        return facets_in(skeleton.mesh, some)[skeleton.parent_facets] & ~site.model.weightless

    if callable(region):
        return _sampled(site, region, mask(region), on_cells)
    x = ufl.SpatialCoordinate(skeleton.mesh)
    chosen, parts = mask(region.chosen), [(mask(some), inside(x)) for some, inside in region.parts]
    return _Outline(chosen, mask(region.sure), parts, np.zeros_like(chosen))


def _sampled(
    site: MeshSite, locator: Callable[[Floats], Mask], chosen: Mask, on_cells: bool
) -> _Outline:
    """Only where samples of a locator contradict its `chosen` entities is more work needed."""
    skeleton, inside = site.model.skeleton, Indicator(locator)
    vertices = cell_vertices(skeleton.mesh if on_cells else skeleton.submesh)
    dim = vertices.shape[1] - 1
    asked = np.ones_like(chosen) if on_cells else (skeleton.num_sides == 1) & ~site.model.weightless
    weights, (doubtful, covered) = (
        lattice(dim, _SAMPLES[dim], _INSIDE),
        np.zeros((2, len(chosen)), bool),
    )
    with collective(skeleton.mesh.comm):
        for some in np.array_split(np.flatnonzero(asked), 1 + asked.sum() * len(weights) // CHUNK):
            samples = holds_at(inside, vertices[some], weights)
            doubtful[some], covered[some] = (
                (samples != chosen[some]).any(axis=0),
                samples.any(axis=0),
            )
    unknown = np.zeros_like(chosen)
    if not on_cells and on_any_rank(skeleton.mesh.comm, doubtful.any()):
        doubtful, unknown = _on_curves(site, inside, chosen, doubtful)
    # A locator that holds at no sample of a chosen entity was written for its vertices.
    doubtful &= covered
    return _Outline(
        chosen, chosen & ~doubtful, [(doubtful, indicator(locator, skeleton.mesh))], unknown
    )


def _on_curves(
    site: MeshSite, inside: Indicator, chosen: Mask, doubtful: Mask
) -> tuple[Mask, Mask]:
    """The facets that stay doubtful, though they stray from their curves, and the unknown ones."""
    comm, bends = site.model.comm, site.curves.bends
    vertices, dim = cell_vertices(site.model.skeleton.submesh), site.dim - 1
    curved, unknown = bends > 0, np.zeros_like(chosen)
    strayed = chosen & doubtful & site.curves.rounded
    hugs_a_curve = on_any_rank(comm, strayed.any())
    with collective(comm):
        if hugs_a_curve:
            near = holds_at(inside, vertices[curved], lattice(dim, 1, _NEAR_A_VERTEX))
            unknown[curved] = near.any(axis=0) & ~chosen[curved]
        some = curved & doubtful & ~chosen
        corners, weights = vertices[some], lattice(dim, _SAMPLES[dim], _INSIDE)
        # The curve lies between these two copies of a facet.
        sags = bends[some] * np.linalg.norm(np.ptp(corners, axis=1), axis=1) / 4
        shift = (sags[:, None] * unit_normals(corners))[:, None]
        both = holds_at(inside, corners + shift, weights) & holds_at(
            inside, corners - shift, weights
        )
        strayed[some] = ~both.any(axis=0) & ~holds_at(inside, corners, np.eye(dim + 1)).any(axis=0)
    return doubtful & ~strayed, unknown


@np.errstate(all="ignore")
def holds_at(inside: Indicator, vertices: Floats, weights: Floats) -> Mask:
    """A locator at some barycentric points (rows) of some simplices (columns)."""
    # From the first vertex, so that a coordinate that is constant on a facet stays exact.
    first = vertices.T[:, :1]
    return inside.numpy(*(first + weights @ (vertices.T - first))) > 0
