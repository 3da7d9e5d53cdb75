"""Supports along the normal of a curve that is made of flat facets.

Holding the whole normal trace would make a polygon, which cannot turn in its socket. So only its
mean is held. A chord's normal at its midpoint passes through the centre of its circle, so a circle
turns freely; and a uniform pressure is a reaction that such a support can exert, so it drives no
flow. A triangle's normal at its centroid misses the centre of curvature, so 3D needs `lenses` too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures, unit_normals
from wg_dolfinx.assembly.reference import barycentric, rule
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, on_any_rank, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.faceted.lenses import Lenses
from wg_dolfinx.viscoelastic.supports.rigid import Hold, Holder

# In 3D, how far the normal at a facet's centroid may miss the curve's, as a fraction of the bend.
_MISS = 0.35
# So many directions of the normal make a curve, rather than a kink or two.
_ROUND = 5


class Sliding:
    """Where the supports along the normal hold only its mean. Its methods are collective.

    Args:
        site: The mesh.
        supports: All the supports.

    Attributes:
        means: The facets on which they do.
        lenses: What a 3D curve adds to the flow through its facets.
        weights: For each of `means`, by node and axis, the weights of its trace in what is held.

    Raises:
        InputError: If a point is held on such a facet while the normal moves.
    """

    def __init__(self, site: MeshSite, supports: Sequence[Action]) -> None:
        self._site, self._supports, skeleton = site, supports, site.model.skeleton
        self._vertices, self._comm = cell_vertices(skeleton.submesh), site.model.comm
        self.means = np.zeros(len(self._vertices), dtype=bool)
        self._sliding: list[tuple[str, Mask]] = []
        if normals := [action for action in supports if action.axes is None]:
            self._choose_means(normals)
        self.lenses = Lenses(site.model, self.means)
        self._element = site.model.space.trace.element.basix_element
        self.weights = self._flows()

    def _flows(self) -> Floats:
        """The flow of a trace through each of `means`, over the facet's size."""
        corners, lenses, geometry = (
            self._vertices[self.means],
            self.lenses,
            self._site.model.geometry,
        )
        points, weights = rule(self._site.dim - 1, self._element.degree + 1)
        weights = weights * geometry.weight.at(np.moveaxis(points @ corners, 2, 0))
        shares = weights @ self._element.tabulate(0, points[:, 1:].copy()).reshape(len(points), -1)
        shares /= shares.sum(axis=-1, keepdims=True)
        flows, own = shares[..., None] * unit_normals(corners)[:, None], lenses.facets[self.means]
        sizes = simplex_measures(corners[own])[:, None, None]
        flows[own] += lenses.flows[self.means[lenses.facets]] / sizes
        return flows

    def _choose_means(self, normals: list[Action]) -> None:
        site, supports = self._site, self._supports
        fixed = np.zeros((len(self.means), site.dim), dtype=bool)
        for action in supports:
            if action.axes and not action.contact:
                fixed[np.ix_(action.where, action.axes)] = True
        slides = fixed.sum(axis=1) < site.dim - 1
        apart = (np.square(unit_normals(self._vertices)) * fixed).sum(axis=1) < 1e-10
        for action in normals:
            self.means |= action.where & slides & apart & (site.curves.bends > 0)
            self._check_points(action)
            self._sliding.append((action.name, action.where & slides))

    def _check_points(self, normal: Action) -> None:
        """The sum of the supports' values on a facet could not be taken apart again."""
        for point in (action for action in self._supports if action.contact):
            shared = (point.where & normal.where & self.means).any()
            if not is_zero(normal.value) and on_any_rank(self._comm, shared):
                raise InputError(
                    f"{point.name} holds a point of a curve that {normal.name} moves along its "
                    "normal. Hold a point elsewhere, or have the rigid motions removed."
                )

    def warn_of_friction(self) -> None:
        """Warn of each support whose facets still brake a motion round its curve."""
        for name, facets in self._sliding:
            self._warn(name, facets)

    def _warn(self, name: str, facets: Mask) -> None:
        curves = self._site.curves
        rough = facets & (curves.bends > 0) & ~self.lenses.fitted
        if self._is_round(facets & curves.kinked):
            warn(
                self._comm,
                f"{name} slides along flat sides that meet at small angles, and their corners "
                "brake it as friction would. If they stand for a curve, put every vertex on it.",
            )
        if self._site.dim == 3 and self._is_round(rough, least=3):
            warn(
                self._comm,
                f"{name} slides on a curved surface that is neither a cylinder nor a sphere, and "
                "its flat facets brake it. This friction falls only in proportion to their size. "
                "If the body moves round the curve, compare with a finer mesh.",
            )

    def _is_round(self, facets: Mask, least: int = _ROUND) -> bool:
        normals = unit_normals(self._vertices[facets])
        planes = np.round(normals[:, :, None] * normals[:, None], 3) + 0.0
        own = np.unique(planes.reshape(len(planes), self._site.dim**2), axis=0)[:least]
        return len(np.unique(np.concatenate(self._comm.allgather(own)), axis=0)) >= least

    def holds(self, terms: Sequence[Holder]) -> tuple[list[Hold], list[Hold]]:
        """The arguments of `ConnectedParts.freedoms`.

        Args:
            terms: The terms, which may hold facets too.
        """
        skeleton, holds, rubbing, loose = self._site.model.skeleton, [], [], []
        for action in self._supports:
            facets, directions = np.flatnonzero(action.where), action.projectors(skeleton)
            if action.contact:
                holds.append(Hold(facets, action.contact.points[:, None], directions))
            elif action.axes is None:
                whole = ~self.means[facets]
                loose.append((facets[whole], directions[whole], True))
            else:
                holds.append(self._at_vertices(facets, directions))
        for term in terms:
            if (held := term.held()) is None:
                continue
            facets = np.flatnonzero(held.any(axis=(1, 2)) & ~self._site.model.weightless)
            loose.append((facets, held[facets], term.rubs))
        for facets, directions, rubs in loose:
            curved = self._site.curves.bends[facets] > 0
            centres = self._vertices[facets[curved]].mean(axis=1, keepdims=True)
            holds.append(self._at_vertices(facets[~curved], directions[~curved]))
            holds.append(
                Hold(facets[curved], centres, directions[curved], self._slack(facets[curved]))
            )
            rubbing += [self._at_vertices(facets[curved], directions[curved])] * rubs
        if self._sliding:
            facets = np.flatnonzero(self.means)
            nodes = barycentric(self._element.points) @ self._vertices[facets]
            holds.append(Hold(facets, nodes, self.weights, self._slack(facets), summed=True))
        return holds, rubbing

    def _slack(self, facets: Indices) -> Floats:
        return _MISS * self._site.curves.bends[facets] * (self._site.dim == 3)

    def _at_vertices(self, facets: Indices, directions: Floats) -> Hold:
        return Hold(facets, self._vertices[facets], directions)
