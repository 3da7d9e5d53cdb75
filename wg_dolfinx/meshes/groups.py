"""Sort a file's groups into regions, boundaries and points, on the rank that has the whole mesh.

distribution.py calls `sort_groups` before it shares out the mesh. A file has two sorts of group:

- A group of *elements*. Its cells give a *region*, its facets give a *boundary* (on the body's
  surface or inside), and its single vertices give points.
- A *node set*. It gives points, and also a boundary if it holds all the corners of some facets.

The cells have been cut into simplices, so one facet of the file may be several *simplex facets*.
A boundary lists their *keys*: hashes of their sets of nodes, which are the same on every rank.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.meshes.body import Body
from wg_dolfinx.meshes.contents import Contents, FileGroup, concatenated
from wg_dolfinx.polytopes.keys import multiplicity, simplex_facet_keys
from wg_dolfinx.polytopes.rings import Rings


@dataclass(frozen=True)
class WholeGroup:
    """A region or a boundary of the whole mesh, before it is distributed.

    Attributes:
        tag: Its number in the file, if it has one.
        members: The numbers of a region's cells, or the keys of a boundary's simplex facets.
        size: Its number of cells or facets in the file.
        interior: Whether any of its facets is inside the body.
    """

    tag: int | None
    members: NDArray[np.integer]
    size: int
    interior: bool = False


@dataclass(frozen=True)
class WholeGroups:
    """All the groups of the whole mesh, by name.

    Attributes:
        regions: The groups of cells.
        boundaries: The groups of facets.
        points: The coordinates of each group of points, by point and axis.
        other_names: The names that are neither of a region nor of a boundary.
        warnings: What was left out.
    """

    regions: dict[str, WholeGroup] = field(default_factory=dict)
    boundaries: dict[str, WholeGroup] = field(default_factory=dict)
    points: dict[str, Floats] = field(default_factory=dict)
    other_names: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def sort_groups(contents: Contents, body: Body) -> WholeGroups:
    """Sort a file's groups. One that mixes cells and facets gives a region and a boundary.

    Args:
        contents: What the file holds. Its elements of all dimensions share one numbering.
        body: The file's `cells`, and their `split` into simplices.
    """
    # `cell_of_element` is -1 for an element that is no cell, so only a group's cells are kept.
    regions = {
        group.name: WholeGroup(group.tag, group.members, size=len(group.members))
        for group in _renumbered(contents.groups, body.cell_of_element)
    }

    # A block holds elements of one shape, with their `numbers` and the nodes at their `corners`.
    # `Rings` holds a list of nodes, of any length, for each facet.
    facet_blocks = contents.blocks_of_dim(body.cells.dim - 1)
    facets = Rings.concatenate(Rings.from_lists(block.corners) for block in facet_blocks)
    element_of_facet = concatenated([block.numbers for block in facet_blocks])
    facet_of_element = np.full(contents.element_count, -1)
    facet_of_element[element_of_facet] = np.arange(len(facets))

    boundaries = _Boundaries(body, region_names=set(regions))
    for group in _renumbered(contents.groups, facet_of_element):
        boundaries.add(group, facets[group.members])

    # Nodes keep their numbers. This only drops the empty sets, and merges those of one name.
    node_sets = _renumbered(contents.node_sets, np.arange(len(contents.points)))
    for node_set in node_sets:
        boundaries.add_node_set(node_set)

    # A stray facet is one that no cell has. Those in a group were reported with that group.
    grouped_elements = concatenated([group.members for group in contents.groups])
    ungrouped_facets = facets[~np.isin(element_of_facet, grouped_elements)]
    warnings = boundaries.warnings + _stray_warnings(contents, body, ungrouped_facets)

    points = {
        group.name: contents.points[group.members, : body.cells.dim].astype(float)
        for group in _groups_of_vertices(contents) + node_sets
    }
    names = dict.fromkeys(group.name for group in contents.groups + contents.node_sets)
    other_names = [name for name in names if name not in regions and name not in boundaries.by_name]
    return WholeGroups(regions, boundaries.by_name, points, other_names, warnings)


class _Boundaries:
    """Collects the boundaries of a body, and warnings about facets that the body does not have."""

    def __init__(self, body: Body, region_names: set[str]) -> None:
        self.by_name: dict[str, WholeGroup] = {}
        self.warnings: list[str] = []
        self._body = body
        self._region_names = region_names

        # A facet is on the body's surface if only one simplex has it.
        keys = simplex_facet_keys(body.split.simplices).ravel()
        self._exterior_keys = keys[multiplicity(keys) == 1]

    def add(self, group: FileGroup, facets: Rings) -> bool:
        """Make a boundary of `facets`, named and tagged as `group` is, unless it would be empty.

        Returns:
            Whether the boundary was made.
        """
        # The file's facets have keys too, so one that is listed twice can be dropped.
        _, first_uses = np.unique(facets.keys, return_index=True)
        facets = facets[first_uses]

        # `keys` are those of the simplex facets that make up `facets`. `parents` tells for each
        # of them which of `facets` it is part of. `is_missing` marks the `facets` that no cell has.
        parents, keys, is_missing = self._body.split.pieces_of(facets)
        if is_missing.any():
            self.warnings.append(
                f"{is_missing.sum()} of the {len(facets)} elements of {group.name!r} are not "
                "facets of any cell, and are left out."
            )

        is_exterior = np.isin(keys, self._exterior_keys)
        has_interior_facets = not is_exterior.all()
        if group.exterior_only:  # Only its facets on the body's surface count.
            parents = parents[is_exterior]
            keys = keys[is_exterior]
            has_interior_facets = False

        if not len(keys):
            return False
        self.by_name[group.name] = WholeGroup(
            tag=group.tag,
            members=np.unique(keys),
            size=len(np.unique(parents)),
            interior=has_interior_facets,
        )
        return True

    def add_node_set(self, node_set: FileGroup) -> None:
        """Make a boundary of the facets whose nodes are all in a node set.

        Only the facets on the body's surface count. If it has none there, those inside count.
        """
        # A group with no name is named by its tag, as "7". A node set and a boundary may have the
        # same tag by chance, so keep both.
        is_nameless = node_set.name == str(node_set.tag)
        if is_nameless and node_set.name in self.by_name:
            node_set = replace(node_set, name=f"nodeset:{node_set.tag}", tag=None)

        # A set that the file names like an earlier boundary is taken to describe that boundary.
        if node_set.name in self.by_name:
            return

        # A tag must stand for one boundary, so the earlier one keeps it.
        if any(boundary.tag == node_set.tag for boundary in self.by_name.values()):
            node_set = replace(node_set, tag=None)

        # Among all the facets of the cells, find those that have every corner in the set.
        facets = self._body.cells.facets.rings
        is_in_set = np.isin(facets.vertices, node_set.members)
        covered_facets = facets[facets.count_corners(is_in_set) == facets.sizes]

        is_on_surface = self.add(replace(node_set, exterior_only=True), covered_facets)
        # A set with the name of a region lists that region's nodes, and marks no inner surface.
        if not is_on_surface and node_set.name not in self._region_names:
            self.add(replace(node_set, exterior_only=False), covered_facets)


def _stray_warnings(contents: Contents, body: Body, facets: Rings) -> list[str]:
    """A warning if some of `facets`, or some line elements in 3D, are no part of the body."""
    stray_count = 0
    if len(facets):
        stray_count += int(body.split.pieces_of(facets).missing.sum())

    line_blocks = contents.blocks_of_dim(1)
    if line_blocks and body.cells.dim == 3:
        ends = np.vstack([block.corners for block in line_blocks])  # (line, end)
        is_on_body = np.isin(ends, body.cells.rings.vertices).all(axis=1)
        stray_count += int((~is_on_body).sum())

    if not stray_count:
        return []
    return [
        f"{stray_count} of its elements of lower dimension are not facets or edges of its "
        f"{body.cells.dim}D cells, and are left out."
    ]


def _groups_of_vertices(contents: Contents) -> list[FileGroup]:
    """The groups of elements that are single points, as groups of nodes."""
    node_of_element = np.full(contents.element_count, -1)
    for block in contents.blocks_of_dim(0):
        node_of_element[block.numbers] = block.corners.ravel()
    return _renumbered(contents.groups, node_of_element)


def _renumbered(groups: list[FileGroup], new_numbers: Indices) -> list[FileGroup]:
    """The groups with new numbers for their members, merged by name.

    A member whose new number is -1 is dropped, and so is a group that has no member left.
    """
    kept_groups = []
    for group in groups:
        members = new_numbers[group.members]
        members = members[members >= 0]
        if len(members):
            kept_groups.append(replace(group, members=members))
    return _merged_by_name(kept_groups)


def _merged_by_name(groups: list[FileGroup]) -> list[FileGroup]:
    """Merge the groups that have the same name.

    If their tags differ, the merged group has no tag, and each tag gets a group of its own. So
    "wall" with tag 1 and "wall" with tag 2 give the three groups "wall", "1" and "2".
    """
    namesakes_of: defaultdict[str, list[FileGroup]] = defaultdict(list)
    for group in groups:
        namesakes_of[group.name].append(group)

    merged = []
    for name, namesakes in namesakes_of.items():
        members = np.unique(np.concatenate([group.members for group in namesakes]))
        exterior_only = any(group.exterior_only for group in namesakes)
        tags = {group.tag for group in namesakes}
        if len(tags) == 1:
            merged.append(FileGroup(name, tags.pop(), members, exterior_only))
        else:
            merged.append(FileGroup(name, None, members, exterior_only))
            named_by_tag = [
                FileGroup(str(group.tag), group.tag, group.members)
                for group in namesakes
                if group.tag is not None
            ]
            merged += _merged_by_name(named_by_tag)
    return merged
