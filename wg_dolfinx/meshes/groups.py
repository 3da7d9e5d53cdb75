"""Sort a file's groups into regions, boundaries and the rest, for the whole mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.meshes.body import Body
from wg_dolfinx.meshes.contents import Contents, Members, joined_up
from wg_dolfinx.polytopes.rings import Floats, Indices, Rings, multiplicity, row_keys, scramble


@dataclass(frozen=True)
class WholeGroup:
    """`members` are the numbers of cells, or the keys of the simplices' facets."""

    tag: int | None
    members: NDArray
    size: int
    interior: bool = False


class Groups:
    """The groups of a body, by name.

    Attributes:
        regions: The groups of cells.
        boundaries: The groups of facets, on the boundary or inside.
        points: The coordinates of the groups of points.
        others: The names that are neither of a region nor of a boundary.
        warnings: What was left out.
    """

    def __init__(self, contents: Contents, body: Body) -> None:
        self._body, simplices = body, body.parts.simplices
        keys = (row_keys(simplices)[:, None] - scramble(simplices)).ravel()
        self._outside = keys[multiplicity(keys) == 1]
        self.regions: dict[str, WholeGroup] = {}
        self.boundaries: dict[str, WholeGroup] = {}
        self.warnings: list[str] = []

        facets, numbers = contents.facets(body.cells.dim)
        facet_of = np.full(contents.count, -1)
        facet_of[numbers] = np.arange(len(numbers))
        for group in _merged(contents.groups, body.cell_of):
            self.regions[group.name] = WholeGroup(group.tag, group.numbers, len(group.numbers))
        for group in _merged(contents.groups, facet_of):
            self._add_boundary(group, facets[group.numbers])
        for group in _merged(contents.node_sets, np.arange(len(contents.points))):
            self._add_node_set(group)
        self._report_strays(contents, facets, numbers)
        self.points = _points(contents, body.cells.dim)
        names = dict.fromkeys(group.name for group in contents.groups + contents.node_sets)
        self.others = [name for name in names if name not in self.regions | self.boundaries]

    def _report_strays(self, contents: Contents, facets: Rings, numbers: Indices) -> None:
        """Warn of shells and beams that are not part of the body, if no group's warning did."""
        body, grouped = self._body, joined_up([group.numbers for group in contents.groups])
        loose = facets[~np.isin(numbers, grouped)]
        count = body.parts.find(loose)[2].sum() if len(loose) else 0
        lines = [block.elements for block in contents.blocks if block.dim == 1]
        if lines and body.cells.dim == 3:
            count += (~np.isin(np.vstack(lines), body.cells.rings.vertices)).any(axis=1).sum()
        if count:
            self.warnings.append(
                f"{count} of its elements of lower dimension are not facets or edges of its "
                f"{body.cells.dim}D cells, and are left out."
            )

    def _add_node_set(self, group: Members) -> None:
        """A node set stands for the facets on the boundary that it covers, or else those inside."""
        if group.name in self.boundaries:
            if group.name != str(group.tag):
                return
            group = Members(f"nodeset:{group.tag}", None, group.numbers)
        tag_taken = any(other.tag == group.tag for other in self.boundaries.values())
        facets = self._body.cells.facets[0]
        covered = facets[facets.sum(np.isin(facets.vertices, group.numbers) * 1) == facets.sizes]
        for outside in True, False:
            if group.name not in self.boundaries and (outside or group.name not in self.regions):
                tag = None if tag_taken else group.tag
                self._add_boundary(Members(group.name, tag, group.numbers, outside), covered)

    def _add_boundary(self, group: Members, facets: Rings) -> None:
        facets = facets[np.unique(facets.keys, return_index=True)[1]]
        which, pieces, missing = self._body.parts.find(facets)
        outside = np.isin(pieces, self._outside)
        if group.outside:
            which, pieces, outside = which[outside], pieces[outside], outside[outside]
        if missing.any():
            self.warnings.append(
                f"{missing.sum()} of the {len(facets)} elements of {group.name!r} are not facets "
                "of any cell, and are left out."
            )
        if len(pieces):
            size, interior = len(np.unique(which)), not outside.all()
            self.boundaries[group.name] = WholeGroup(group.tag, np.unique(pieces), size, interior)


def _points(contents: Contents, dim: int) -> dict[str, Floats]:
    """The coordinates of each node set, and of each group of elements that are single points."""
    node_of = np.full(contents.count, -1)
    for block in contents.blocks:
        if block.dim == 0:
            node_of[block.numbers] = np.ravel(block.elements)
    groups = _merged(contents.groups, node_of)
    groups += _merged(contents.node_sets, np.arange(len(contents.points)))
    return {group.name: contents.points[group.numbers, :dim].astype(float) for group in groups}


def _merged(groups: list[Members], new_number: Indices) -> list[Members]:
    """The groups' members that have a new number, with one group for each name."""
    by_name: dict[str, list[Members]] = {}
    for group in groups:
        numbers = new_number[group.numbers]
        if (numbers >= 0).any():
            part = Members(group.name, group.tag, numbers[numbers >= 0], group.outside)
            by_name.setdefault(group.name, []).append(part)
    merged = []
    for name, parts in by_name.items():
        tags = {part.tag for part in parts}
        numbers = np.unique(np.concatenate([part.numbers for part in parts]))
        outside = any(part.outside for part in parts)
        merged.append(Members(name, parts[0].tag if len(tags) == 1 else None, numbers, outside))
        if len(tags) > 1:  # Each tag still selects its own part.
            tagged = [Members(str(p.tag), p.tag, p.numbers) for p in parts if p.tag is not None]
            merged += _merged(tagged, np.arange(numbers.max() + 1))
    return merged
