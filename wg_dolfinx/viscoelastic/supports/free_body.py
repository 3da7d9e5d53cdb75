"""A body that its supports leave free to move, solved so that those motions have a mean of zero.

One unknown is *pinned* for each free motion, so every solver sees a regular matrix. The pins carry
nothing, since the loads are in balance: what little they lack is spread over the body, as its
inertia would take it up. The mean motion is then taken out of each increment. The algebra is that
of `solvers/free_modes.py`, and this module gives it the rigid motions as vectors.

A *piece* is a connected part of the mesh. Each free motion is a `Freedom`, which moves one piece.
Only the *exact* ones, which the discrete equations leave free too, are pinned. The others, such as
the turn of a polygon that stands for a disc, are *braked*: see `step/braked_turns.py`.

A displacement comes in three flat layouts, each for this rank alone:

- A *trace vector* has the values on the facets, by facet, node and axis. Owned facets come first.
- A *cell vector* has the values inside the simplices, as the dofs of DOLFINx's `space.cell`.
- A *local vector* has each patch's own copy of all its unknowns, inside it and on its facets. A
  *patch* is one simplex, or all those of a polytope. Only `Cells` knows their order and basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.free_modes import FreeModes, choose_pins
from wg_dolfinx.viscoelastic.discretisation.cells import Cells, Motion
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.rigid import Freedom

# A pin goes where |motion| × the facet's *merit* is largest. A pin on a supported facet would mix
# with the support's own equations, so it is a last resort: the merit there is multiplied by this.
_MERIT_ON_SUPPORT = 1e-3


class NodalMotions(NamedTuple):
    """The free motions at the nodes of one space. Both matrices are by motion and dof.

    Attributes:
        displacements: The motion itself. It is 0 outside its piece.
        in_piece: 1 on the piece that moves, and 0 elsewhere.
    """

    displacements: sparse.csr_array
    in_piece: sparse.csr_array


def check_freedoms(freedoms: Sequence[Freedom], rigid_motions: str) -> None:
    """Raise `InputError` if there are free motions, unless `rigid_motions` is "remove"."""
    if rigid_motions not in ("refuse", "remove"):
        raise InputError(f'rigid_motions is "refuse" or "remove", not {rigid_motions!r}.')
    if freedoms and rigid_motions == "refuse":
        first = freedoms[0]
        names = ", ".join(freedom.name for freedom in freedoms if freedom.piece == first.piece)
        raise InputError(
            f"The supports leave a rigid motion of {first.body} free: {names}. "
            'Fix a displacement component that stops it, or set rigid_motions = "remove".'
        )


class FreeBody:
    """The free motions of a body, if it has any. Its methods are collective.

    Hold the `pins` fixed when the matrix is set up. Then, in each solve, add the `balancing_force`
    to the loads, and pass the result through `centred`. `on_facets` and `in_cells` give the free
    motions as vectors.

    Args:
        site: Gives the `model`, which is the mesh with its spaces, and integrals over its cells.
        cells: This rank's patches, in batches of one material and size.
        pieces: The connected pieces of the mesh.
        freedoms: The rigid motions that nothing stops.

    Attributes:
        freedoms: As given.
        braked: The indices of those that are not `exact`.
    """

    def __init__(
        self, site: MeshSite, cells: Cells, pieces: ConnectedPieces, freedoms: list[Freedom]
    ) -> None:
        self._site = site
        self._model = site.model
        self._cells = cells
        self._pieces = pieces
        self.freedoms = freedoms
        self.braked = np.flatnonzero([not freedom.exact for freedom in freedoms])

    def pins(self, supported: Mask) -> Indices:
        """Entries of a trace vector that stop the exact motions, and nothing more.

        Args:
            supported: The facets that have supports, and so are to be avoided.
        """
        model = self._model
        to_pin = [freedom for freedom in self.freedoms if freedom.exact]
        if not to_pin:
            return np.zeros(0, dtype=int)

        # Only the first node of a facet is ever pinned.
        positions = _node_positions(model.space.trace, model.mapping.facets)[:, 0]  # (facet, axis)

        # In a body of revolution, a node far from the axis is preferred, since it stands for a
        # longer ring. The mapping's weight is that ring's length, and is 1 in any other geometry.
        ring_lengths = np.abs(model.mapping.weight.at(positions.T))  # (axis, facet) gives (facet,).
        merits = np.where(supported, _MERIT_ON_SUPPORT, 1) * ring_lengths**0.5
        merits[model.weightless] = 0  # These facets lie on the axis, and are never pinned.

        # The *skeleton* is the mesh of the facets. Each rank offers only the facets that it owns.
        num_owned = model.skeleton.index_map.size_local
        is_pinned = np.zeros(positions.shape)  # 1 or 0, by facet and axis.
        for piece in sorted({freedom.piece for freedom in to_pin}):
            facets = np.flatnonzero(self._pieces.of_facet[:num_owned] == piece)
            # The displacements of those nodes, by motion, facet and axis.
            motions = [
                freedom.at(positions[facets]) for freedom in to_pin if freedom.piece == piece
            ]
            piece_merits = merits[facets, None]  # (facet, 1): the same for all axes.
            # This marks one (facet, axis) for each motion, on just one of the ranks.
            is_pinned[facets] = choose_pins(model.comm, np.array(motions), piece_merits)

        # Only the owner of a facet has marked it. The sum tells the ranks that have it as a ghost.
        pinned_facets, axes = sum_over_ranks(model.skeleton.index_map, is_pinned).nonzero()
        entries_per_facet = model.trace_dofs.shape[1]  # `trace_dofs` is (facet, node × axis).
        # The first node's entries lead each facet's.
        return pinned_facets * entries_per_facet + axes

    def means(self, local: Floats) -> Floats:
        """The mean of a displacement, given as a local vector, along each free motion."""
        return self._modes.means(local)

    def centred(self, motion: Motion) -> Motion:
        """A displacement or a velocity, less its mean along each of the free motions.

        A `Motion` is any such field, rigid or not: a local vector paired with its trace vector.
        """
        if not self.freedoms:
            return motion
        means = self.means(motion.local)
        local = motion.local - means @ self._modes.modes
        trace = motion.trace - means @ self.on_facets.displacements
        return Motion(local, trace)

    def balancing_force(self, works: Floats) -> Floats:
        """The body force, as a local vector, that cancels a load's work on each free motion.

        Args:
            works: Load · motion for each free motion, already summed over the ranks.
        """
        return self._modes.balancing_amounts(works) @ self._modes.momenta

    @cached_property
    def on_facets(self) -> NodalMotions:
        """The free motions as trace vectors."""
        model = self._model
        positions = _node_positions(model.space.trace, model.mapping.facets)
        # A trace vector goes facet by facet, so its entries count up, as (facet, node × axis).
        entries = np.arange(model.trace_dofs.size).reshape(model.trace_dofs.shape)
        return self._nodal_motions(positions, self._pieces.of_facet, entries)

    @cached_property
    def in_cells(self) -> NodalMotions:
        """The free motions as cell vectors. They are 0 in ghosts."""
        model = self._model
        positions = _node_positions(model.space.cell, model.mapping.cells)
        dofs = unrolled(model.space.cell.dofmap.list, model.dim)  # (simplex, node × axis)
        return self._nodal_motions(positions, self._pieces.of_simplex, dofs)

    def _nodal_motions(self, positions: Floats, pieces: Indices, dofs: Indices) -> NodalMotions:
        """Evaluate the free motions at the nodes of some simplices.

        Args:
            positions: Where the nodes lie, by simplex, node and axis.
            pieces: The piece of each simplex. It may stop before the ghosts, which then get 0.
            dofs: Where the values go in a vector, as (simplex, node × axis). It covers the vector.
        """
        values_by_motion = []
        dofs_by_motion = []
        for freedom in self.freedoms:
            simplices = np.flatnonzero(pieces == freedom.piece)
            values_by_motion.append(freedom.at(positions[simplices]).ravel())
            dofs_by_motion.append(dofs[simplices].ravel())

        # Each motion is one row of a CSR matrix.
        values = np.concatenate(values_by_motion)
        columns = np.concatenate(dofs_by_motion)
        row_starts = np.cumsum([0] + [len(row) for row in dofs_by_motion])
        shape = (len(self.freedoms), dofs.size)
        return NodalMotions(
            displacements=sparse.csr_array((values, columns, row_starts), shape),
            in_piece=sparse.csr_array((np.ones(len(columns)), columns, row_starts), shape),
        )

    @cached_property
    def _modes(self) -> FreeModes:
        """The free motions and their momenta at unit density, both as local vectors."""
        model = self._model
        every_cell = np.ones(len(model.material_of_cell), dtype=bool)
        # The domain is all owned simplices (`entities`), for a field of `width` components.
        domain = self._site.domain(every_cell, on_cells=True, width=model.dim)
        nodes = model.space.cell.dofmap.list[domain.entities]  # (simplex, node)

        motions = []
        momenta = []
        for number in range(len(self.freedoms)):
            # One motion at a time is made dense, since a mesh in many pieces has many.
            cell_vector = self.in_cells.displacements[[number]].toarray()[0]
            trace_vector = self.on_facets.displacements[[number]].toarray()[0]
            local_motion = self._cells.motion(cell_vector, trace_vector).local
            motions.append(sparse.csr_array(local_motion[None]))

            # The momentum is the mass matrix times the motion. `masses` is (simplex, node, node).
            nodal_values = cell_vector.reshape(-1, model.dim)[nodes]  # (simplex, node, axis)
            cell_momentum = domain.vector(domain.masses @ nodal_values)  # A cell vector.
            # `to_cell_dofs` takes a displacement from a local vector to a cell vector. A force goes
            # the other way, by the transpose.
            momentum = cell_momentum @ self._cells.to_cell_dofs
            momenta.append(sparse.csr_array(momentum[None]))
        return FreeModes(model.comm, sparse.vstack(motions, "csr"), sparse.vstack(momenta, "csr"))


def _node_positions(space: fem.FunctionSpace, mapping: Mapping) -> Floats:
    """Where the nodes of a space lie, by simplex, node and axis."""
    return mapping.positions(space.element.basix_element.points)
