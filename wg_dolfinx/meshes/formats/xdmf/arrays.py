"""The values of an XDMF file's `DataItem` elements.

A *uniform* item stores its values: as text in the XML, in a binary file, or in an HDF5 file. Two
other kinds derive theirs from the items inside them. A *hyperslab* is a slice of an array, and a
*function* is a formula in which `$0`, `$1`, ... are those items.

An item is a `Node` of the XML. Its `attribute` takes the spellings that an attribute may have, and
gives the value in lower case, or "" if there is none. Its `dimensions` are the stated shape, or [].
Its `data_file` gives the path of a file that it names, and raises if that is missing. In messages,
"it" is the XDMF file.
"""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.decoding import as_numbers
from wg_dolfinx.meshes.formats.xdmf.tree import Node
from wg_dolfinx.tables.reader_process import ReaderProcess

# NumPy's letter for each of XDMF's number types.
_TYPE_LETTERS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_BYTE_ORDERS = {"big": ">", "little": "<"}
# The two functions with which writers pad and scale coordinates: "join($0,$1,$2)" and "0*$0".
_JOIN = re.compile(r"join\(\$\d+(,\$\d+)*\)")
_SCALING = re.compile(r"(?P<factor>-?[\d.]+(?:e[-+]?\d+)?)\*\$0")


def read_array(item: Node, hdf5_reader: ReaderProcess) -> NDArray:
    """The values of a `DataItem`.

    Args:
        item: The item.
        hdf5_reader: The process that reads any HDF5 file that the item refers to. It is a child
            process, since the HDF5 library of h5py may clash with that of PETSc.
    """
    kind = item.attribute("ItemType", "Type") or "uniform"
    if kind == "hyperslab":
        return _hyperslab(item, hdf5_reader)
    if kind == "function":
        return _function(item, hdf5_reader)
    if kind != "uniform":
        raise InputError(f"Data items of type {kind} are not supported. Save it as VTU.")
    if item.attribute("Format") == "hdf":
        return _hdf5_array(item, hdf5_reader)
    return _text_or_binary_array(item)


def _hdf5_array(item: Node, hdf5_reader: ReaderProcess) -> NDArray:
    """The dataset that an item names by a text such as "mesh.h5:/Mesh/geometry"."""
    file_name, _, dataset = item.text.rpartition(":")
    path = item.data_file(file_name)
    dataset = dataset.strip()

    values = hdf5_reader.call("hdf5_array", path, dataset)
    if values is None:
        raise InputError(f"Its data file {path.name} has no array {dataset}.")
    return values


def _text_or_binary_array(item: Node) -> NDArray:
    """The values in the item's text, or in the binary file that its text names."""
    shape = item.dimensions
    number_type = item.attribute("NumberType", "DataType") or "float"
    default_byte_count = "1" if "char" in number_type else "4"
    type_code = _TYPE_LETTERS[number_type] + (item.attribute("Precision") or default_byte_count)

    if item.attribute("Format") == "binary":
        byte_order = _BYTE_ORDERS.get(item.attribute("Endian"), "=")
        values = np.fromfile(
            item.data_file(item.text),
            dtype=byte_order + type_code,
            count=int(np.prod(shape)) if shape else -1,  # -1 reads to the end.
            offset=int(item.attribute("Seek") or 0),
        )
    else:
        values = as_numbers(item.text).astype(type_code)

    if not shape:
        return values
    if values.size != np.prod(shape):
        raise InputError(
            f"It is damaged: an array has {values.size} values, but its Dimensions are {shape}."
        )
    return values.reshape(shape)


def _hyperslab(item: Node, hdf5_reader: ReaderProcess) -> NDArray:
    """A slice of the second item inside. The first has a start, stride and count for each axis."""
    selection_item, source_item = item.children("DataItem")
    selection = read_array(selection_item, hdf5_reader)
    starts, strides, counts = selection.astype(np.int64).reshape(3, -1)

    values = read_array(source_item, hdf5_reader)
    if values.ndim != len(starts):
        values = values.reshape(source_item.dimensions)  # HDF5 may store it in another shape.

    stops = starts + strides * counts
    return values[tuple(map(slice, starts, stops, strides))]


def _function(item: Node, hdf5_reader: ReaderProcess) -> NDArray:
    """The flattened items inside as the columns of a table (a join), or the first one scaled."""
    operands = [read_array(child, hdf5_reader).ravel() for child in item.children("DataItem")]
    formula = "".join(item.attribute("Function").split())
    if _JOIN.fullmatch(formula):
        return np.column_stack([operands[int(index)] for index in re.findall(r"\d+", formula)])
    if match := _SCALING.fullmatch(formula):
        return float(match["factor"]) * operands[0]
    raise InputError(f"The function {formula} is not supported. Save the mesh as VTU.")
