"""The stress of the materials' Maxwell arms, in a form that does not depend on the partition.

`saving.py` converts to this form to save a state, and back to load one, perhaps on other ranks.

In a run, an arm's stress on a *patch* (a simplex or a polytope) is a row of coefficients, called
*modes*, in bases that depend on the partition. They are of two kinds, and each is stored by nodes:

- The first modes are those of the stress tensor. It is stored by its values at simplex nodes.
- The rest, if any, are *jump modes*: the stress of the stabiliser's springs, which tie a patch to
  its facets. They are stored as the *stretch*, the displacement of the facet's nodes alone that
  would give them. For each facet, and along each axis,

      jump modes = G J stretch.

  G is the patch's mean shear modulus. J takes the displacement at the facet's nodes to its weighted
  jumps. A facet has as many jump modes per axis as nodes, so J is square, and saving inverts it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.results.stored_motion import StoredSides


@dataclass(frozen=True, eq=False)
class StoredModes:
    """A vector of modes, as a saved state has it.

    Where it holds all the arms, both arrays have the shape (simplex, arm, ...).

    Attributes:
        tensor: By simplex and entry. The entries go by node, and then by component.
        jump: The stretch of the springs, by simplex, side and entry. Those go by node and axis.
            A side is a facet as one simplex sees it.
    """

    tensor: Floats
    jump: Floats


@dataclass(frozen=True, eq=False)
class _Springs:
    """The stabiliser's springs in one batch. Each array has a row for each facet of each patch.

    Attributes:
        matrices: G J, by facet, jump mode and node. The same matrix serves every axis.
        simplices: The simplex that the facet bounds.
        sides: Which side of that simplex it is.
    """

    matrices: Floats
    simplices: Indices
    sides: Indices


class ArmConverter:
    """Converts a body's arms, and other vectors of modes, to and from their stored form.

    The flat vectors go by *batch*, a set of patches of one material and size. Two layouts split
    them into an array for each batch: `body.arms.layout` for the stress of all the arms, and
    `body.arms.modes.layout` for a vector with no axis for the arm.

    Args:
        body: The body. Only this rank's simplices are converted.
        sides: Its `sorted` puts the nodes on each side of a simplex into an order that does not
            depend on the partition. Its `unsorted` puts them back into the facet's own order.
    """

    def __init__(self, body: Body, sides: StoredSides) -> None:
        self._body = body
        self._model = body.model
        self._sides = sides
        # Every simplex is stored with as many arms as the richest material has.
        self._num_arms = max(len(part.spectrum.weights) for part in body.model.parts)

    def save_arms(self, arms: Floats) -> StoredModes:
        """The stored form of each arm's own stress, before it is multiplied by the arm's weight.

        `arms` is the flat vector of those stresses, whereas `body.arms` is the materials' object.
        """
        by_batch = self._body.arms.layout.unpack(arms)  # Each by patch, arm and mode.
        by_arm = []
        for arm in range(self._num_arms):
            modes = [_of_arm(stress, arm) for stress in by_batch]
            by_arm.append(self._save(modes))
        return StoredModes(
            tensor=np.stack([stored.tensor for stored in by_arm], axis=1),
            jump=np.stack([stored.jump for stored in by_arm], axis=1),
        )

    def load_arms(self, stored: StoredModes) -> Floats:
        """The inverse of `save_arms`."""
        layout = self._body.arms.layout
        arms = np.zeros(layout.size)
        for arm in range(self._num_arms):
            # Both stored arrays are (simplex, arm, ...).
            of_this_arm = StoredModes(stored.tensor[:, arm], stored.jump[:, arm])
            by_batch = self._load(of_this_arm)  # Each is (patch, mode).
            for view, modes in zip(layout.views(arms), by_batch, strict=True):
                # The view writes into the flat vector. It is (block, arm, mode, lane), where a
                # block is eight patches, one in each lane. Arms that saving repeated are dropped.
                num_own_arms = view.shape[1]
                if arm < num_own_arms:
                    view[:, arm] = lanes.pack(modes)  # (block, mode, lane), with 0 in spare lanes
        return arms

    def save_modes(self, modes: Floats) -> StoredModes:
        """One vector of modes, such as a strain. It is converted just as a stress is."""
        return self._save(self._body.arms.modes.layout.unpack(modes))

    def load_modes(self, stored: StoredModes) -> Floats:
        """The inverse of `save_modes`."""
        return self._body.arms.modes.layout.pack(self._load(stored))

    @property
    def _first_jump_mode(self) -> int:
        """A patch's modes are the tensor's, which end with the slice `bulk`, then the jumps."""
        return self._body.arms.bulk.stop

    def _save(self, by_batch: list[Floats]) -> StoredModes:
        """The stored form of each batch's modes, which are by patch and mode."""
        arms = self._body.arms
        first_jump_mode = self._first_jump_mode

        stretch = np.zeros(self._sides.shape)  # (simplex, side, entry), and 0 without springs
        for batch, modes in enumerate(by_batch):
            springs = self._springs(batch)
            if springs is None:
                continue
            num_facets = len(springs.matrices)
            # A patch's jump modes go by facet, mode and axis. So this is (facet, mode, axis), with
            # the facets of one patch after those of another, as in `springs`.
            jump_modes = modes[:, first_jump_mode:].reshape(num_facets, -1, self._model.dim)
            at_nodes = np.linalg.solve(springs.matrices, jump_modes)  # (facet, node, axis)
            stretch[springs.simplices, springs.sides] = at_nodes.reshape(num_facets, -1)

        # `to_nodes` ignores the jump modes, and undoes any change of basis for the material. The
        # components belong to the orthonormal tensors of `geometry.basis`.
        tensor = arms.to_nodes(by_batch)
        num_simplices, num_nodes, num_components = tensor.shape
        tensor = tensor.reshape(num_simplices, num_nodes * num_components)
        return StoredModes(tensor, self._sides.sorted(stretch))

    def _load(self, stored: StoredModes) -> list[Floats]:
        """The inverse of `_save`."""
        arms = self._body.arms
        first_jump_mode = self._first_jump_mode
        num_nodes = self._body.cells.stress_basis.size
        num_components = len(self._model.geometry.basis)
        by_batch = arms.from_nodes(stored.tensor.reshape(-1, num_nodes, num_components))

        # So far only the tensor's modes are set. The loop fills in the jump modes.
        stretch = self._sides.unsorted(stored.jump)  # (simplex, side, entry)
        for batch, modes in enumerate(by_batch):
            springs = self._springs(batch)
            if springs is None:
                continue
            by_facet = stretch[springs.simplices, springs.sides]  # (facet, entry)
            at_nodes = by_facet.reshape(len(by_facet), -1, self._model.dim)  # (facet, node, axis)
            jump_modes = springs.matrices @ at_nodes  # (facet, mode, axis)
            modes[:, first_jump_mode:] = jump_modes.reshape(len(modes), -1)  # (patch, jump mode)
        return by_batch

    def _springs(self, batch: int) -> _Springs | None:
        """The springs of a batch, or `None` if the stabiliser is not made of springs."""
        arms = self._body.arms
        # `W.jump` takes one component of a patch's displacement to its jumps. Its shape is
        # (block, row, column, lane), with a patch in each lane. Its rows go by facet and jump mode.
        W = arms.modes.operators[batch]
        if not W.jump.size:
            return None

        # Its first `W.cell_nodes` columns are the nodes inside the patch. The rest are the nodes of
        # the row's own facet, and they make up J.
        patches = self._body.cells.batches[batch].patches
        J = lanes.unpack(W.jump[:, :, W.cell_nodes :], len(patches))  # (patch, row, node)
        G = arms.moduli[batch].shear  # One for each patch, or one that all share.
        matrices = J * G[:, None, None]
        nodes_per_facet = matrices.shape[2]

        # Going through each patch's simplices, and through their sides, meets its facets in order.
        # `has_facet` is by simplex and side, and is false for a side inside a polytope.
        simplices = self._model.patches.cells(patches).cells  # Patch after patch.
        rows, sides = np.nonzero(self._sides.has_facet[simplices])
        by_facet = matrices.reshape(len(rows), nodes_per_facet, nodes_per_facet)
        return _Springs(by_facet, simplices[rows], sides)


def _of_arm(stress: Floats, arm: int) -> Floats:
    """One arm of a stress by patch, arm and mode. A material with fewer arms repeats its last."""
    last_arm = stress.shape[1] - 1
    return stress[:, min(arm, last_arm)]
