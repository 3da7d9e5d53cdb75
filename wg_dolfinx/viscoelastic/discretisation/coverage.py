"""How much of each facet or cell a place covers, when a formula or a locator gives it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.geometry import cell_vertices, from_owners, sum_over_ranks, unit_normals
from wg_dolfinx.calculus.regions import Region, facets_in
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.expressions.evaluation import CHUNK, evaluate
from wg_dolfinx.expressions.lookup import Indicator, indicator
from wg_dolfinx.viscoelastic.discretisation.curves import SHARP
from wg_dolfinx.viscoelastic.loads.compiled import integral_of
from wg_dolfinx.viscoelastic.loads.place import lattice, rule
from wg_dolfinx.viscoelastic.places import Zone

if TYPE_CHECKING:
    from wg_dolfinx.viscoelastic.discretisation.site import MeshSite

# By dimension, the samples of a locator along an edge. They keep clear of the simplex's own edges,
# which a locator's tolerance reaches past.
_SAMPLES, _INSIDE = {1: 256, 2: 16, 3: 6}, 0.997
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class _Outline:
    """A `Zone`, with masks for its indices, and UFL for its functions."""

    chosen: Mask
    sure: Mask
    cornered: Mask
    touched: Mask
    parts: list[tuple[Mask, Expr]]


class Coverage:
    """A place on the skeleton's facets, or on the owned cells. Its methods are collective.

    Args:
        site: The mesh.
        region: A `Zone` or a locator.
        on_cells: Whether it is one of cells.
        name: What messages call its owner.

    Attributes:
        chosen: The whole facets or cells that stand for it.
        whole: Those that it covers.
        partial: Those that it covers in part.
        sizes: The length, area or volume that it covers of each one that this rank owns.
    """

    def __init__(self, site: MeshSite, region: Any, on_cells: bool, name: str) -> None:
        self._site, self._on_cells, comm = site, on_cells, site.model.comm
        self._outline = own = _outline(site, region, on_cells)
        self.chosen, full = own.chosen, site.sizes(on_cells)
        doubtful = np.any([mask for mask, _ in own.parts] + [own.sure], axis=0) & ~own.sure
        self.sizes, shares = full * own.sure, own.sure.astype(float)
        if on_any_rank(comm, doubtful.any()):
            place = site.place(doubtful, on_cells)
            moments = integral_of(name, place, self._inside(doubtful), site.time).moments()
            self.sizes[place.entities] = moments.sum(axis=(1, 2))
            shares = self.sizes / np.where(full > 0, full, 1)
            shares = shares if on_cells else from_owners(site.model.skeleton.index_map, shares)
        self.whole = own.sure | (shares > 1 - _NEGLIGIBLE)
        if not on_cells:
            self._follow_curves(shares)
        self.sizes = np.where(self.whole, full, self.sizes * (shares > 0))
        matters = self.sizes > _NEGLIGIBLE * self.total(shares > 0) * (shares < 1e-3)
        if not on_cells:
            matters = from_owners(site.model.skeleton.index_map, matters.astype(float)) > 0
        self.partial = matters & ~self.whole

    def _follow_curves(self, shares: Floats) -> None:
        """A facet strays from the curve that it stands for, so only its vertices can tell."""
        own, comm = self._outline, self._site.model.comm
        gained, lost = ~own.touched & ~own.sure & (shares > 0.5), own.cornered & ~self.whole
        if on_any_rank(comm, own.chosen.any()) and on_any_rank(comm, (gained | lost).any()):
            curves = self._site.curves
            gained &= curves.bends > 0
            self.whole = (self.whole & ~gained) | (lost & ~curves.flat)
            shares[gained], shares[self.whole] = 0, 1

    def _inside(self, some: Mask) -> Expr:
        flagged = self._site.flags
        return sum(flagged(mask & some, self._on_cells) * f for mask, f in self._outline.parts)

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
        return facets_in(skeleton.mesh, some)[skeleton._parents] & ~site.model.weightless

    if callable(region):
        return _sampled(site, region, mask(region), on_cells)
    x = ufl.SpatialCoordinate(skeleton.mesh)
    masks = map(mask, (region.chosen, region.sure, region.cornered, region.touched))
    return _Outline(*masks, [(mask(some), inside(x)) for some, inside in region.parts])


def _sampled(
    site: MeshSite, locator: Callable[[Floats], Mask], chosen: Mask, on_cells: bool
) -> _Outline:
    """Only where samples of a locator contradict its `chosen` entities is more work needed."""
    skeleton, inside = site.model.skeleton, Indicator(locator)
    vertices = cell_vertices(skeleton.mesh if on_cells else skeleton.submesh)
    dim = vertices.shape[1] - 1
    asked = np.ones_like(chosen) if on_cells else (skeleton.num_sides == 1) & ~site.model.weightless
    weights = np.vstack([np.eye(dim + 1), lattice(dim, _SAMPLES[dim], _INSIDE)])
    doubtful, touched = np.zeros((2, len(chosen)), dtype=bool)
    with collective(skeleton.mesh.comm), np.errstate(all="ignore"):
        for some in np.array_split(np.flatnonzero(asked), 1 + asked.sum() * len(weights) // CHUNK):
            # From the first vertex, so that a coordinate that is constant on a facet stays exact.
            corners = vertices[some].T
            found = inside.numpy(*(corners[:, :1] + weights @ (corners - corners[:, :1]))) > 0
            touched[some], samples = found[: dim + 1].any(axis=0), found[dim + 1 :]
            # A locator that holds at no sample of a chosen entity was written for its vertices.
            doubtful[some] = (samples != chosen[some]).any(axis=0) & samples.any(axis=0)
    parts = [(doubtful, indicator(locator, skeleton.mesh))]
    return _Outline(chosen, chosen & ~doubtful, chosen, touched, parts)
