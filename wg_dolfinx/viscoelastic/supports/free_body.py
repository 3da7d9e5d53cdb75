"""A body that its supports leave free to move, solved so that those motions have a mean of zero.

One unknown is pinned for each free motion, so every solver sees a regular matrix. The pins carry
nothing, since the loads are in balance: what little they lack is spread over the body, as its
inertia would take it up. The mean motion is then taken out of each increment. This is the solution
of the method of Lagrange multipliers, without its dense rows.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.topology import sum_over_ranks
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.discretisation.cells import Cells, Motion
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.rigid import ConnectedParts, Freedom

# Shares of the loads' magnitude that may be out of balance: with no word, and with a warning.
_SILENT, _ALLOWED = 1e-5, 1e-3


class FreeBody:
    """The free motions of a body, if it has any. Its methods are collective.

    Args:
        site: The mesh.
        cells: Its cells.
        pieces: Its pieces.
        freedoms: The rigid motions that nothing stops.
        rigid_motions: "remove", or "refuse".

    Attributes:
        freedoms: As given.

    Raises:
        InputError: If there is a free motion to refuse.
    """

    def __init__(
        self,
        site: MeshSite,
        cells: Cells,
        pieces: ConnectedParts,
        freedoms: list[Freedom],
        rigid_motions: str,
    ) -> None:
        self._site, self._cells, self._model = site, cells, site.model
        self._pieces, self.freedoms, self._comm = pieces.of_facet, freedoms, site.model.comm
        self._exact = np.flatnonzero([freedom.exact for freedom in freedoms])
        if rigid_motions not in ("refuse", "remove"):
            raise InputError(f'rigid_motions is "refuse" or "remove", not {rigid_motions!r}.')
        if freedoms and rigid_motions == "refuse":
            names = ", ".join(own.name for own in freedoms if own.piece == freedoms[0].piece)
            raise InputError(
                f"The supports leave a rigid motion of {freedoms[0].body} free: {names}. "
                'Fix a displacement component that stops it, or set rigid_motions = "remove".'
            )
        if rough := next((own for own in freedoms if not own.exact), None):
            warn(
                self._comm,
                f"Only the friction of flat facets on a curve stops the {rough.name}, so its "
                "mean cannot be removed. Hold a point to stop it.",
            )

    @cached_property
    def allowed(self) -> float:
        """The share of the loads that may be out of balance. Flat facets on a curve add to it."""
        bend = self._comm.allreduce(float(self._site.curves.bends.max(initial=0)), MPI.MAX)
        return _ALLOWED + bend**2 / 30

    def pins(self, held: Mask) -> Indices:
        """Entries of a trace vector that stop the free motions, and nothing more.

        They are the pivots of Gaussian elimination on the motions.

        Args:
            held: The facets that have supports, and so are to be avoided.
        """
        model, comm, exact = self._model, self._comm, [self.freedoms[i] for i in self._exact]
        if not exact:
            return np.zeros(0, dtype=int)
        nodes, owned = self._nodes(model.space.trace)[:, 0], model.skeleton.index_map.size_local
        radii = np.abs(model.geometry.weight.at(nodes.T)) ** 0.5
        merits, marks = np.where(held, 1e-3, 1) * radii * ~model.weightless, np.zeros(nodes.shape)
        for piece in sorted({own.piece for own in exact}):
            facets = np.flatnonzero(self._pieces[:owned] == piece)
            motions = np.array([own.at(nodes[facets]) for own in exact if own.piece == piece])
            for j, motion in enumerate(motions):
                sizes = np.abs(motion) * merits[facets, None]
                _, rank = max(comm.allgather((sizes.max(initial=0), comm.rank)))
                column = None
                if rank == comm.rank:
                    row, axis = np.unravel_index(sizes.argmax(), sizes.shape)
                    column, marks[facets[row], axis] = motions[:, row, axis].copy(), 1
                factors = comm.bcast(column, rank)
                motions[j + 1 :] -= (factors[j + 1 :] / factors[j])[:, None, None] * motion
        facets, axes = sum_over_ranks(model.skeleton.index_map, marks).nonzero()
        return facets * model.trace_dofs.shape[1] + axes

    def _nodes(self, space: Any) -> Floats:
        return barycentric(space.element.basix_element.points) @ cell_vertices(space.mesh)

    @cached_property
    def fields(self) -> dict[str, tuple[sparse.csr_array, sparse.csr_array]]:
        """For the roles "traction" and "body": a row for each motion, and one of 1 on its piece."""
        model, facets = self._model, self._model.skeleton.facets
        of_patch = np.zeros(len(model.patches), dtype=int)
        for batch in self._cells.batches:
            of_patch[batch.patches] = self._pieces[batch.facets[:, 0]]
        dofs = unrolled(model.space.cell.dofmap.list, model.dim)
        traces = np.arange(model.trace_dofs.size).reshape(model.trace_dofs.shape)
        return {
            "traction": self._rows(model.space.trace, self._pieces, traces),
            "body": self._rows(
                model.space.cell, of_patch[model.patches.of_cell[: len(facets)]], dofs
            ),
        }

    def _rows(self, space: Any, pieces: Indices, dofs: Indices) -> tuple[Any, Any]:
        nodes = self._nodes(space)
        members = [np.flatnonzero(pieces == own.piece) for own in self.freedoms]
        values = [own.at(nodes[m]).ravel() for own, m in zip(self.freedoms, members, strict=True)]
        columns = np.concatenate([dofs[m].ravel() for m in members])
        starts, shape = np.cumsum([0, *map(len, values)]), (len(values), dofs.size)
        return (
            sparse.csr_array((np.concatenate(values), columns, starts), shape),
            sparse.csr_array((np.ones(len(columns)), columns, starts), shape),
        )

    @cached_property
    def _motions(self) -> tuple[Any, Any, Any, Floats]:
        """The motions R as local and as trace vectors, their momenta M R, and (Rᵀ M R)⁻¹."""
        model, traces = self._model, self.fields["traction"][0][self._exact]
        place = self._site.place(np.ones(len(model.skeleton.facets), dtype=bool), True, model.dim)
        nodes, local, momenta = model.space.cell.dofmap.list[place.entities], [], []
        for i in self._exact:
            cell, trace = (self.fields[role][0][[i]].toarray()[0] for role in ("body", "traction"))
            moments = place.vector(place.masses @ cell.reshape(-1, model.dim)[nodes])
            local.append(sparse.csr_array(self._cells.motion(cell, trace).local[None]))
            momenta.append(sparse.csr_array((moments @ self._cells.to_cell_dofs)[None]))
        R, MR = sparse.vstack(local, "csr"), sparse.vstack(momenta, "csr")
        return R, traces, MR, np.linalg.inv(self._comm.allreduce((R @ MR.T).toarray()))

    def centred(self, motion: Motion) -> Motion:
        """A motion less its mean along each free one."""
        if not len(self._exact):
            return motion
        local, traces, momenta, inverse = self._motions
        means = inverse @ self._comm.allreduce(momenta @ motion.local)
        return Motion(motion.local - means @ local, motion.trace - means @ traces)

    def relief(self, loading: Loading, sample: Floats) -> Floats | None:
        """The body force, as a local vector, that balances any sample. `None` is zero."""
        if not len(self._exact) or not isinstance(loading, BalancedLoading):
            return None
        works, sizes = loading.resultants(sample[None])[:, 0, self._exact]
        if (np.abs(works) <= 1e-14 * sizes).all():
            return None
        _, _, momenta, inverse = self._motions
        return -(inverse @ works) @ momenta


class BalancedLoading(Loading):
    """Loads that are refused at any time at which they would drive a free motion.

    Args:
        free: The free motions.
        *arguments: Those of `Loading`.
    """

    def __init__(self, free: FreeBody, *arguments: Any) -> None:
        self._free, self._peak, self._warned = free, np.zeros(len(free.freedoms)), False
        self._known: dict[int, tuple[Floats | None, Any, Any]] = {}
        super().__init__(*arguments)

    def resultants(self, samples: Floats) -> Floats:
        """The loads' work on each free motion, and their magnitude on its piece, by sample."""
        found = np.zeros((2, len(samples), len(self._peak)))
        for i, term in enumerate(self.terms):
            if term.action.role not in ("traction", "body"):
                continue
            if i not in self._known or self._known[i][0] is not term.shape:
                works, sizes = (
                    rows[:, term.places] for rows in self._free.fields[term.action.role]
                )
                if term.shape is not None:
                    works, sizes = works @ term.shape[:, None], sizes @ abs(term.shape[:, None])
                self._known[i] = term.shape, works, sizes
            values = samples[:, term.part].T
            found[0] += (self._known[i][1] @ values).T
            found[1] += (self._known[i][2] @ np.abs(values)).T
        return self.comm.allreduce(found)

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, one a row. Raises `InputError` if one is out of balance."""
        samples = super().samples(times)
        self.check_balance(samples, times)
        return samples

    def check_balance(self, samples: Floats, times: Floats) -> None:
        """Raise `InputError` if one of the samples at some times is out of balance."""
        works, sizes = self.resultants(np.vstack([samples, np.ones(self.size)]))
        allowed = self._free.allowed
        works, sizes, noise = works[:-1], sizes[:-1], 1e-15 * sizes[-1]
        self._peak = np.maximum(self._peak, sizes.max(axis=0, initial=0))
        shares = (np.abs(works) - noise) / (sizes + 1e-6 * self._peak + 1e-300)
        if shares.max(initial=0) > (allowed if self._warned else _SILENT):
            # Where the loads pass through zero, round-off alone is left of them.
            later = self.resultants(super().samples(np.multiply(times, 1 + 1e-6)))[1]
            shares[sizes < 1e-6 * later] = 0
        if (worst := shares.max(initial=0)) <= _SILENT or (self._warned and worst <= allowed):
            return
        limit = allowed if worst > allowed else _SILENT
        row = int((shares > limit).any(axis=1).argmax())
        driven = [
            (self._free.freedoms[j], works[row, j]) for j in np.flatnonzero(shares[row] > limit)
        ]
        parts = [
            f"a net {'moment' if own.turns else 'force'} of "
            f"{work * (own.radius if own.turns else 1):.4g} drives the {own.name}"
            for own, work in driven
            if own.piece == driven[0][0].piece
        ]
        time = times[row] if times[row] > 1e-299 else 0
        problem = f"The loads on {driven[0][0].body} are not balanced at t = {time:g}: "
        problem += ", and ".join(parts)
        if worst > allowed:
            raise InputError(f"{problem}. Balance the loads, or add a support that carries them.")
        self._warned = True
        warn(self.comm, f"{problem}. That is little, and is spread over the body. Check the loads.")
