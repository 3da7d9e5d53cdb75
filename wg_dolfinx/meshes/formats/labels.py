"""Groups from arrays of integers on the elements, which is how VTU and XDMF files mark them.

The values of such an array are called *labels*, and each label makes a group. One array at most
holds the *tags*, the numbers by which users know their groups. Its label 7 gives the group "7",
unless the file has a name for that tag. The label 7 of any other array gives the group "ARRAY:7".
The exception is an array in which meshio stored named sets: its labels get their names back.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.meshes.contents import Contents

# An array with more values than this numbers the cells, and does not group them.
_MOST_GROUPS = 1000
# A label must fit a 32-bit integer.
_LABEL_LIMIT = 2**31
# The starts of the names of arrays that programs write for their own use.
_BOOKKEEPING = re.compile(r"gmsh:(?!physical)|vtk|ghost|global|original", re.IGNORECASE)
# Words in the name of an array that probably holds the tags.
_LIKELY_TAGS = re.compile(r"physical|tag|region|material|marker|entity|domain|block", re.IGNORECASE)


def add_label_groups(
    contents: Contents,
    elements: Indices,
    arrays: Mapping[str, NDArray],
    tag_names: Mapping[str, NDArray],
) -> None:
    """Add a group for each value of each array of labels, and for each dimension that has it.

    Args:
        contents: What the groups are added to.
        elements: The numbers of the elements that the arrays have an entry for.
        arrays: The file's arrays on those elements, by name. Those of other data are ignored.
        tag_names: For the name of a group, an array of its tag and its dimension, such as
            `{"wall": [7, 2]}`. Arrays of another shape are ignored.
    """
    label_arrays = {
        name: array.ravel().astype(np.int64)
        for name, array in arrays.items()
        if not _BOOKKEEPING.match(name) and array.size == len(elements) and _holds_labels(array)
    }
    tag_array_name = _name_of_tag_array(list(label_arrays))
    name_by_tag_and_dim = {
        tuple(entry.tolist()): name for name, entry in tag_names.items() if entry.shape == (2,)
    }
    dims = _element_dimensions(contents)[elements]

    for array_name, labels in label_arrays.items():
        holds_tags = array_name == tag_array_name
        set_names = _meshio_set_names(array_name, labels)

        for label, dim in np.unique(np.column_stack([labels, dims]), axis=0).tolist():
            if set_names and label >= 0:  # meshio gives -1 to the elements that are in no set.
                name = set_names[label]
            elif holds_tags:
                name = name_by_tag_and_dim.get((label, dim), str(label))
            else:
                name = f"{array_name}:{label}"
            tag = label if holds_tags else None
            contents.add_group(name, tag, elements[(labels == label) & (dims == dim)])


def _holds_labels(array: NDArray) -> bool:
    """Whether an array has only whole numbers, and few enough different ones."""
    values = np.unique(array)
    if not 0 < len(values) <= _MOST_GROUPS:
        return False
    are_in_range = (np.abs(values.astype(float)) < _LABEL_LIMIT).all()
    return bool(are_in_range and (values == np.round(values)).all())


def _name_of_tag_array(names: list[str]) -> str | None:
    """Which array holds the tags: Gmsh's, or the only one with a likely name, or the only one."""
    if "gmsh:physical" in names:
        return "gmsh:physical"
    candidates = [name for name in names if _LIKELY_TAGS.search(name)] or names
    return candidates[0] if len(candidates) == 1 else None


def _meshio_set_names(array_name: str, labels: Indices) -> list[str]:
    """The name for each label, if the array is one in which meshio stored named sets.

    meshio stores the sets "soft" and "hard" as the labels 0 and 1 of an array "soft-hard". Any
    other array gives an empty list. So does one such as "material-id", whose name suggests tags.
    """
    names = array_name.split("-")
    has_label_for_each = len(names) > 1 and labels.max() == len(names) - 1
    return names if has_label_for_each and not _LIKELY_TAGS.search(array_name) else []


def _element_dimensions(contents: Contents) -> Indices:
    dims = np.zeros(contents.element_count, dtype=np.int64)
    for block in contents.blocks:
        dims[block.numbers] = block.dim
    return dims
