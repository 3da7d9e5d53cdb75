"""A displacement that knows where its faults are."""

from __future__ import annotations

from dolfinx import fem

from wg_dolfinx.assembly.arrays import Indices


class FaultedFunction(fem.Function):
    """A discontinuous function whose jumps are errors of the method, except on some facets.

    A weak Galerkin displacement jumps slightly between all cells, and truly only across a fault.
    A picture of the deformed body closes the false gaps, and needs these facets to keep the rest.

    Args:
        space: Its function space.
        fault_facets: The local facets of the mesh, ghosts included, across which it truly jumps.
        name: Its name.
    """

    def __init__(self, space: fem.FunctionSpace, fault_facets: Indices, name: str) -> None:
        super().__init__(space, name=name)
        self.fault_facets = fault_facets

    def copy(self) -> FaultedFunction:
        """A function with the same values and faults."""
        twin = FaultedFunction(self.function_space, self.fault_facets, self.name)
        twin.x.array[:] = self.x.array
        return twin
