"""Groups from arrays of integers on the elements, which is how VTU and XDMF files mark them."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.polytopes.rings import Indices

MOST_GROUPS = 1000  # An array with more values than this numbers the cells; it does not group them.
_NOT_TAGS = re.compile(r"gmsh:(?!physical)|vtk|ghost|global|original", re.IGNORECASE)
_LIKELY_TAGS = re.compile(r"physical|tag|region|material|marker|entity|domain|block", re.IGNORECASE)


def add_labels(
    contents: Contents,
    numbers: Indices,
    arrays: Mapping[str, NDArray],
    names: Mapping[str, NDArray],
) -> None:
    """Make a group of each value of each array on the elements with these `numbers`.

    The values of the one array that holds the tags go by number, or by their entry in `names`,
    which gives a tag and a dimension. Those of any other array go by `ARRAY:VALUE`.
    """
    labels = {
        name: array.ravel().astype(np.int64)
        for name, array in arrays.items()
        if not _NOT_TAGS.match(name) and array.size == len(numbers) and _is_label(array)
    }
    likely = [name for name in labels if _LIKELY_TAGS.search(name)] or list(labels)
    main = "gmsh:physical" if "gmsh:physical" in labels else likely[0] if len(likely) == 1 else None
    name_of = {tuple(entry.tolist()): name for name, entry in names.items() if entry.shape == (2,)}
    dims = np.zeros(contents.count, dtype=np.int64)
    for block in contents.blocks:
        dims[block.numbers] = block.dim
    dims = dims[numbers]

    for array, values in labels.items():
        # meshio stores named sets as one array, with their names joined by hyphens.
        sets = array.split("-")
        is_sets = len(sets) > 1 and values.max() == len(sets) - 1 and not _LIKELY_TAGS.search(array)
        for value, dim in np.unique(np.column_stack([values, dims]), axis=0).tolist():
            members = numbers[(values == value) & (dims == dim)]
            if is_sets and value >= 0:
                contents.name(sets[value], value if array == main else None, members)
            elif array == main:
                contents.name(name_of.get((value, dim)), value, members)
            else:
                contents.name(f"{array}:{value}", None, members)


def _is_label(array: NDArray) -> bool:
    values = np.unique(array)
    whole = (np.abs(values.astype(float)) < 2**31).all() and (values == np.round(values)).all()
    return bool(whole) and 0 < len(values) <= MOST_GROUPS
