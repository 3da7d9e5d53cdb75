"""The trace unknowns that supports fix, in axes turned to slanted boundaries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, transposed, unrolled
from wg_dolfinx.solvers.trace import Constraints
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.rigid import check_held


class Supports:
    """Each support says P u = g on its facets, with P a projection. Their sum is solved for u.

    Each matrix has a row for each fixed unknown, and acts on a trace vector.

    Attributes:
        constraints: The fixed unknowns and their frames, for the solver.
        directions: Gives the fixed unknowns. Its transpose spreads their reactions.
        from_values: Gives their values, from the supports' summed g.
        displaced: Gives the part of them that displacement supports measure, and velocity
            supports do not.
    """

    def __init__(self, model: Model, actions: Sequence[Action], by_terms: Sequence[Floats]) -> None:
        dim, (num_facets, per_facet) = model.dim, model.trace_dofs.shape
        nodes = per_facet // dim
        held, displaced = np.zeros((2, num_facets, dim, dim))
        turned = np.zeros(num_facets, dtype=bool)
        for action in actions:
            if action.is_support:
                held[action.where] += action.projectors(model.skeleton)
                turned |= action.where & (action.axes is None)
            if action.role == "displacement":
                displaced[action.where] += action.projectors(model.skeleton)
        check_held(model, sum(by_terms, held))

        frames = np.tile(np.eye(dim), (num_facets, 1, 1))
        counts = np.einsum("fii->fi", held).copy()
        counts[turned], frames[turned] = np.linalg.eigh(held[turned])
        is_fixed = counts > 1e-10
        fixed = np.flatnonzero(np.tile(is_fixed, nodes))
        by_node = np.kron(np.eye(nodes)[None], frames[turned])
        self.constraints = Constraints(fixed, np.flatnonzero(turned), by_node)

        def fixed_rows(by_facet: Floats) -> sparse.csr_array:
            data, columns = by_facet[fixed // per_facet, fixed % dim], unrolled(fixed // dim, dim)
            entries = data.ravel(), columns, np.arange(len(fixed) + 1) * dim
            return sparse.csr_array(entries, shape=(len(fixed), model.trace_dofs.size))

        inverse = transposed(frames) / np.where(is_fixed, counts, np.inf)[:, :, None]
        self.directions, self.from_values = fixed_rows(transposed(frames)), fixed_rows(inverse)
        self.displaced = fixed_rows(inverse @ displaced)
