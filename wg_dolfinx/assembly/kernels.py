"""Call the kernels that FFCx generates, and keep each cell's tensor apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from dolfinx import fem
from llvmlite import ir
from numba.extending import intrinsic

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.errors import InputError

CELL, ONE_SIDED, TWO_SIDED = (
    fem.IntegralType.cell,
    fem.IntegralType.exterior_facet,
    fem.IntegralType.interior_facet,
)


@dataclass(frozen=True)
class Integral:
    """One kernel of a compiled form, with its data at the time of packing.

    `cells`, `facets` and `permutations` have a row for each entity and a column for each side.
    """

    address: int
    cells: Indices
    facets: Indices
    permutations: Indices
    coefficients: Floats
    constants: Floats
    coordinates: Floats
    cell_nodes: Indices

    def add_to(self, tensors: Floats, rows: Indices, entities: Indices) -> None:
        """Add the tensor of each entity to its row of `tensors`."""
        _tabulate(
            self.address,
            tensors.reshape(len(tensors), -1),
            rows.astype(np.int64),
            entities.astype(np.int64),
            self.cells,
            self.facets,
            self.permutations,
            self.coefficients,
            self.constants,
            self.coordinates,
            self.cell_nodes,
        )


def integral_types(form: fem.Form) -> set[fem.IntegralType]:
    """The kinds of integral in a form, whether or not this rank has entities for them."""
    if form.ufcx_form is None:
        return set()
    offsets = form.ufcx_form.form_integral_offsets
    return {kind for kind in fem.IntegralType if offsets[kind.value + 1] > offsets[kind.value]}


def integrals(form: fem.Form) -> list[Integral]:
    """The integrals of a compiled form, with its data as they are now. Collective.

    Returns:
        One for each kernel that has entities on this rank.

    Raises:
        InputError: If there are integrals other than dx, ds and dS.
    """
    mesh, ufcx = form.mesh, form.ufcx_form
    if ufcx is None:
        return []
    offsets = ufcx.form_integral_offsets
    if integral_types(form) - {CELL, ONE_SIDED, TWO_SIDED}:
        raise InputError("Only dx, ds and dS integrals can involve a cell-local field.")
    if form._cpp_object.needs_facet_permutations:
        mesh.topology.create_entity_permutations()
    coefficients, constants = fem.pack_coefficients(form), fem.pack_constants(form)
    cell_nodes = np.array(mesh.geometry.dofmaps[0])
    found = []
    for (kind, index), packed in coefficients.items():
        entities = np.array(form._cpp_object.domains(kind, index))
        if not len(entities):
            continue
        if kind == CELL:
            cells, facets = entities[:, None], np.zeros_like(entities[:, None])
        else:
            pairs = entities.reshape(len(entities), -1, 2)
            cells, facets = pairs[..., 0].copy(), pairs[..., 1].copy()
        permutations = np.zeros(cells.shape, dtype=np.uint8)
        if kind != CELL and form._cpp_object.needs_facet_permutations:
            table = mesh.topology.get_facet_permutations()
            permutations = table.reshape(len(cell_nodes), -1)[cells, facets]
        kernel = ufcx.form_integrals[offsets[kind.value] + index].tabulate_tensor_float64
        found.append(
            Integral(
                int(form.module.ffi.cast("uintptr_t", kernel)),
                cells,
                facets,
                permutations,
                packed.reshape(len(cells), -1),
                constants,
                mesh.geometry.x,
                cell_nodes,
            )
        )
    return found


@intrinsic
def _call(_context: Any, address: Any, pointers: Any) -> Any:
    """Call a C function of pointers. Unlike a ctypes call, this lets Numba cache the caller."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        values = [
            builder.inttoptr(builder.extract_value(arguments[1], i), pointer)
            for i in range(len(pointers))
        ]
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(values))
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return numba.void(address, pointers), generate


@compiled
def _tabulate(
    address: int,
    tensors: Floats,
    rows: Indices,
    entities: Indices,
    cells: Indices,
    facets: Indices,
    permutations: Indices,
    coefficients: Floats,
    constants: Floats,
    coordinates: Floats,
    cell_nodes: Indices,
) -> None:
    corners = np.empty((cells.shape[1], cell_nodes.shape[1], 3))
    for i, entity in enumerate(entities):
        for side in range(cells.shape[1]):
            for node in range(cell_nodes.shape[1]):
                point = cell_nodes[cells[entity, side], node]
                for axis in range(3):
                    corners[side, node, axis] = coordinates[point, axis]
        pointers = (
            tensors[rows[i]].ctypes.data,
            coefficients[entity].ctypes.data,
            constants.ctypes.data,
            corners.ctypes.data,
            facets[entity].ctypes.data,
            permutations[entity].ctypes.data,
            np.uintp(0),
        )
        _call(address, pointers)
