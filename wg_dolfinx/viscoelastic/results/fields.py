"""The present state as DOLFINx functions."""

from __future__ import annotations

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.viscoelastic.stepping.evolution import Evolution
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.stepping.motion import Motion
from wg_dolfinx.viscoelastic.discretisation.supports import Supports


class Results:
    """Makes a new function each time, in spaces that it keeps."""

    def __init__(self, model: Model, supports: Supports) -> None:
        self._model, self._supports = model, supports
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}
        self._last: tuple[Floats, Floats] | None = None

    def stress_values(self, evolution: Evolution) -> Floats:
        """3 × 3 tensors by owned cell and node. They are kept until the state changes."""
        if self._last is None or self._last[0] is not evolution.state:
            self._last = evolution.state, self._stress_values(evolution)
        return self._last[1]

    def _stress_values(self, evolution: Evolution) -> Floats:
        model, cells = self._model, evolution.cells
        modes = [z.sum(axis=1) for z in cells.states.unpack(cells.weights * evolution.state)]
        dofs = cells.stress_dofs(modes).reshape(-1, len(model.basis))
        nodes = model.stress_space.dofmap.list[: len(model.material_of_cell)]
        size = model.basis.shape[1]
        tensors = np.zeros((*nodes.shape, 3, 3))
        tensors[..., :size, :size] = np.tensordot(dofs[nodes], model.basis, 1)
        if model.plane_stress:
            tensors[..., 2, 2] = 0
        return tensors

    def at_stress_nodes(self, values: Floats, name: str) -> fem.Function:
        """The function with these values by owned cell and node."""
        shape = values.shape[2:]
        if shape not in self._spaces:
            self._spaces[shape] = self._model.space.cell_space(self._model.degree, shape)
        function = fem.Function(self._spaces[shape], name=name)
        nodes = function.function_space.dofmap.list[: len(values)]
        function.x.array.reshape(-1, *shape)[nodes] = values
        function.x.scatter_forward()
        return function

    def cell_part(self, motion: Motion, name: str) -> fem.Function:
        """The cell part of a displacement or a velocity."""
        function = fem.Function(self._model.space.cell, name=name)
        function.x.array[:] = motion.recover()
        function.x.scatter_forward()
        return function

    def trace_part(self, motion: Motion, name: str) -> fem.Function:
        """The trace part of a displacement or a velocity."""
        function = fem.Function(self._model.space.trace, name=name)
        function.x.array[self._model.trace_dofs.ravel()] = self._supports.to_axes(motion.trace)
        function.x.scatter_forward()
        return function

    def support_forces(self, evolution: Evolution) -> Floats:
        """This rank's share of the reactions, as a trace vector along the axes."""
        forces = np.zeros(self._model.trace_dofs.size)
        forces[self._supports.fixed] = evolution.reaction()
        return self._supports.to_axes(forces)

    def reaction(self, evolution: Evolution, facets: Mask) -> Floats:
        """The total force of the supports on some facets."""
        model = self._model
        forces = self.support_forces(evolution).reshape(model.trace_dofs.shape)[facets]
        return model.comm.allreduce(forces.reshape(-1, model.dim).sum(axis=0))
