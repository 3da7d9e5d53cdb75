"""Call the kernels that FFCx generates, and keep each tensor apart.

A *kernel* is the C function that computes one integral of a form on one *entity*: a cell for dx,
and a facet for ds or dS. DOLFINx's assemblers add its tensors straight into a global matrix, but
static condensation needs them one by one. So this module gathers the data that DOLFINx would pass,
and calls the kernel from a Numba loop.

Call `integrals(form)` once the form's data are set, and then `add_to` on each `Integral`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numba
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Topology
from llvmlite import ir
from numba import types
from numba.core.typing import Signature
from numba.extending import intrinsic

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.errors import InputError

CELL = fem.IntegralType.cell  # dx
ONE_SIDED = fem.IntegralType.exterior_facet  # ds, which may also be given inner facets
TWO_SIDED = fem.IntegralType.interior_facet  # dS


@dataclass(frozen=True)
class Integral:
    """One kernel of a compiled form, with the form's data as they were when this was made.

    An entity of a dS integral has two *sides*, with a cell on each. Any other has one.

    Attributes:
        address: Where the kernel lies in memory.
        cells: By entity and side.
        facets: The facet's number within that cell, by entity and side. It is zero for dx.
        permutations: DOLFINx's code for how the facet is turned in that cell, by entity and side.
            With it, a kernel matches up the facet's quadrature points as two cells see them.
        coefficients: The packed dofs of the form's functions, a row for each entity.
        constants: The packed values of the form's constants.
        coordinates: The mesh's nodes, by node and axis. There are always three axes.
        cell_nodes: The rows of `coordinates` that each cell has, by cell and node.
    """

    address: int
    cells: Indices
    facets: Indices
    permutations: Indices
    coefficients: Floats
    constants: Floats
    coordinates: Floats
    cell_nodes: Indices

    @property
    def is_two_sided(self) -> bool:
        """Whether this is a dS integral."""
        return self.cells.shape[1] == 2

    def add_to(self, tensors: Floats, targets: Indices, entities: Indices) -> None:
        """Add the tensor of `entities[i]` to `tensors[targets[i]]`, for each i.

        Args:
            tensors: By target, and then the axes of one tensor: (row, column) for a matrix, or
                (test side, row, trial side, column) for that of a dS integral. It must be
                C-contiguous, as the kernel writes straight into its memory.
            targets: Indices along the first axis of `tensors`. They may repeat.
            entities: Rows of `self.cells`, which are not the mesh's numbers of cells or facets.
        """
        _tabulate(
            self.address,
            tensors.reshape(len(tensors), -1),
            targets.astype(np.int64),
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
    if form.ufcx_form is None:  # The form is zero.
        return set()
    # FFCx lists the kernels kind by kind, and these offsets tell where each kind starts.
    offsets = form.ufcx_form.form_integral_offsets
    return {kind for kind in fem.IntegralType if offsets[kind.value + 1] > offsets[kind.value]}


def integrals(form: fem.Form) -> list[Integral]:
    """The integrals of a compiled form, with its data as they are now. Collective.

    Returns:
        One for each kernel that has entities on this rank.

    Raises:
        InputError: If there are integrals other than dx, ds and dS.
    """
    if form.ufcx_form is None:
        return []
    if integral_types(form) - {CELL, ONE_SIDED, TWO_SIDED}:
        raise InputError("Only dx, ds and dS integrals can involve a cell-local field.")

    mesh = form.mesh
    needs_permutations = form._cpp_object.needs_facet_permutations
    if needs_permutations:
        # A form has the C++ mesh. Only the wrapper's arguments stay the same between versions.
        Topology(mesh.topology).create_entity_permutations()
    coefficients_by_kernel = fem.pack_coefficients(form)
    constants = fem.pack_constants(form)
    cell_nodes = np.array(mesh.geometry.dofmaps[0])

    # DOLFINx knows a kernel by its kind of integral, and by its number among those of that kind.
    result = []
    for (kind, number), coefficients in coefficients_by_kernel.items():
        entities = np.array(form._cpp_object.domains(kind, number))
        if not len(entities):
            continue
        cells, facets = _cells_and_facets(kind, entities)

        if needs_permutations and kind != CELL:
            codes = mesh.topology.get_facet_permutations()
            by_cell = codes.reshape(len(cell_nodes), -1)  # (cell, facet of that cell)
            permutations = by_cell[cells, facets]  # (entity, side)
        else:
            permutations = np.zeros(cells.shape, dtype=np.uint8)  # No facet is turned.

        integral = Integral(
            address=_kernel_address(form, kind, number),
            cells=cells,
            facets=facets,
            permutations=permutations,
            coefficients=coefficients.reshape(len(cells), -1),
            constants=constants,
            coordinates=mesh.geometry.x,
            cell_nodes=cell_nodes,
        )
        result.append(integral)
    return result


def _cells_and_facets(kind: fem.IntegralType, entities: Indices) -> tuple[Indices, Indices]:
    """`Integral.cells` and `Integral.facets`, from DOLFINx's list of an integral's entities."""
    if kind == CELL:
        cells = entities[:, None]  # DOLFINx lists the cells. Each is its own only side.
        return cells, np.zeros_like(cells)
    # A row is (cell, facet) for ds, and (cell, facet, other cell, its facet) for dS.
    pairs = entities.reshape(len(entities), -1, 2)  # (entity, side, 2)
    # The copies are contiguous, since a kernel gets a pointer to a row of the facets.
    return pairs[..., 0].copy(), pairs[..., 1].copy()


def _kernel_address(form: fem.Form, kind: fem.IntegralType, number: int) -> int:
    """Where a kernel lies in memory. `number` counts the form's kernels of this kind."""
    first_of_kind = form.ufcx_form.form_integral_offsets[kind.value]
    kernel = form.ufcx_form.form_integrals[first_of_kind + number].tabulate_tensor_float64
    return int(form.module.ffi.cast("uintptr_t", kernel))


@intrinsic
def _call(
    _typing_context: object, address: types.Integer, pointers: types.BaseTuple
) -> tuple[Signature, Callable[..., None]]:
    """Call the C function at `address` with a tuple of pointers, all given as integers.

    Unlike a call through ctypes, this lets Numba cache the caller. As with any Numba intrinsic,
    this function sees only the arguments' types, and `generate` writes the LLVM instructions.
    """

    def generate(
        _context: object, builder: ir.IRBuilder, _signature: object, values: Sequence[ir.Value]
    ) -> None:
        address_value, pointer_values = values
        void_pointer = ir.IntType(8).as_pointer()
        arguments = [
            builder.inttoptr(builder.extract_value(pointer_values, i), void_pointer)
            for i in range(len(pointers))
        ]
        function_type = ir.FunctionType(ir.VoidType(), [void_pointer] * len(arguments))
        function = builder.inttoptr(address_value, function_type.as_pointer())
        builder.call(function, arguments)

    return numba.void(address, pointers), generate


@compiled
def _tabulate(
    address: int,
    tensors: Floats,
    targets: Indices,
    entities: Indices,
    cells: Indices,
    facets: Indices,
    permutations: Indices,
    coefficients: Floats,
    constants: Floats,
    coordinates: Floats,
    cell_nodes: Indices,
) -> None:
    """The loop of `Integral.add_to`, with each tensor flattened into a row."""
    num_sides = cells.shape[1]
    nodes_per_cell = cell_nodes.shape[1]
    cell_coordinates = np.empty((num_sides, nodes_per_cell, 3))

    for i, entity in enumerate(entities):
        for side in range(num_sides):
            for node in range(nodes_per_cell):
                mesh_node = cell_nodes[cells[entity, side], node]
                for axis in range(3):
                    cell_coordinates[side, node, axis] = coordinates[mesh_node, axis]

        # The arguments of UFCx's `tabulate_tensor`, in its order.
        pointers = (
            tensors[targets[i]].ctypes.data,
            coefficients[entity].ctypes.data,
            constants.ctypes.data,
            cell_coordinates.ctypes.data,
            facets[entity].ctypes.data,
            permutations[entity].ctypes.data,
            np.uintp(0),  # No custom data.
        )
        _call(address, pointers)
