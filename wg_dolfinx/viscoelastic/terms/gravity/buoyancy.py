"""Buoyancy: how gravity acts on a body that is moved out of hydrostatic equilibrium.

The hydrostatic stress is carried along with the material, and the density ρ changes by -div(ρ u).
With the gravity g, and no self-gravitation, these give a stiffness G(u, w) that is the sum over the
cells of three integrals. Here u0 is the displacement within a cell, and ub is that on its facets.
The test function w has the same two parts. (a, b) is an integral over the cell, and <a, b> is one
over its boundary, whose outward normal is n.

    compression    (ρ g·u0, div w) + (ρ g·w0, div u)    only with `terms="all"`
    grading        (∇ρ·u0, g·w0)                        where the density changes gradually
    interfaces     -<ρ g·ub, wb·n>                      where it jumps

Two cells that share a facet have opposite normals, so the third one leaves only the jump of ρ.
A facet with such a jump is an *interface*. That includes the body's surface, as ρ is 0 outside.

The last two integrals are symmetric where the density is layered as equilibrium demands, and are
made so elsewhere. See Wu, Geophys. J. Int. 158, 2004.

This module adds the three up. `cell_terms.py` has the first two, and `interfaces.py` the third.

With `terms="interfaces"`, a given change of volume, such as a thermal one, still changes the
density. That is a force and no stiffness, and is in `cell_terms.py` too.

A *planet* is a body whose gravity points to a centre, rather than in one direction.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.conditions.buoyancy import Buoyancy
from wg_dolfinx.viscoelastic.supports.rigid import Freedom
from wg_dolfinx.viscoelastic.terms.gravity.cell_terms import Compression, Grading, Swelling
from wg_dolfinx.viscoelastic.terms.gravity.double_count import DoubleCount
from wg_dolfinx.viscoelastic.terms.gravity.fields import GravityFields
from wg_dolfinx.viscoelastic.terms.gravity.interfaces import Interfaces
from wg_dolfinx.viscoelastic.terms.term import Feature, Host, Loads, RunCheck, Term, term_of


class RestoringForce(Term):
    """The force -G u. Creation is collective.

    The body uses it as it does any `Term`. `add_stiffness` puts G into the matrix of a step, and
    `force` gives its part of a residual. `held` and `check_free` serve the search for rigid motions
    that nothing stops: the first says what gravity stops, and the second vets those that are left.

    Args:
        buoyancy: What the user gave.
        body: The body, which may still be under construction. Its `model` and `cells` must exist.
        name: What to call it in messages.

    Raises:
        InputError: If gravity or a density cannot be used.
    """

    def __init__(self, buoyancy: Buoyancy, body: Host, name: str) -> None:
        self._name = name
        self._cells = body.cells
        self._has_compression = buoyancy.terms == "all"

        # `num_free` counts a cell's unknowns for the strain across a thin plate. Only plane stress
        # has any.
        is_plane_stress = body.cells.num_free > 0
        if self._has_compression and is_plane_stress:
            raise InputError(
                "A thin plate with free faces holds no hydrostatic stress. Use plane strain, or "
                'terms = "interfaces".'
            )

        fields = GravityFields(body.cells, buoyancy.gravity)
        self._fields = fields
        # Each of these two is assembled only if it is used.
        self._compression = Compression(body, fields)
        self._swelling = Swelling(body, fields)
        self.acts_on_given = not self._has_compression
        self._grading = Grading(body.cells, fields)
        self._interfaces = Interfaces(body, fields)
        self.levelling = self._interfaces.largest_pull
        # A batch is this rank's cells of one material and shape.
        # `graded_batches` lists the batches in which the density varies within some cell.
        # `_grading` acts on those alone, and so may be called whether or not there are any.
        self._has_grading = on_any_rank(body.model.comm, fields.graded_batches)

    @property
    def definite(self) -> bool:
        """Whether G is sure to be positive semi-definite. Collective.

        It is if there are only interfaces, and they are *stable*: each is level with its denser
        side below, or else the supports prescribe its motion along the normal.
        """
        if self._has_compression or self._has_grading:
            return False
        return self._interfaces.stable

    def objection(self, feature: Feature) -> str | None:
        """Gravity within the plane makes a 2D mesh a section, which cannot also be a map."""
        if feature is Feature.MAP_VIEW:
            return (
                "In 2D, left_lateral takes the mesh as a map, but buoyancy makes it a section. For "
                "slip out of a section, mesh a thin slab in 3D. For slip within it, give a vector, "
                "with side."
            )
        return None

    def run_check(self, loads: Loads) -> RunCheck:
        """The check that neither the loads nor the initial stress count gravity again."""
        return DoubleCount(self._cells, self._fields, loads, self._name).check

    def held(self) -> Floats | None:
        """The directions in which gravity stops the rigid motions of a planet. Collective.

        Returns:
            An array (facet, axis, axis) for this rank's facets: n nᵀ on the planet's surface, and
            else 0. It is `None` for parallel gravity, which stops no translation: what the top of
            the body gains, its base loses.
        """
        return self._interfaces.held()

    def check_free(self, freedoms: Sequence[Freedom], piece_of_facet: Indices) -> None:
        """Refuse a free rigid motion that lifts or tilts the body. A planet may turn. Collective.

        Such a motion moves an interface along its normal or along gravity. So G acts on it without
        stopping it, and it cannot be removed from the solution as other free motions are.

        Args:
            freedoms: The rigid motions that nothing stops, each of one connected part of the mesh.
            piece_of_facet: The connected part that each facet belongs to.
        """
        for freedom in freedoms:
            if self._interfaces.are_moved_by(freedom, piece_of_facet):
                raise InputError(
                    f"{self._name} does not stop the {freedom.name} of {freedom.body}, since "
                    "nothing outside has a density, and that motion cannot be removed. Fix a "
                    "displacement component that stops it. For a fluid below, give the base a "
                    "normal spring of the fluid's density times gravity."
                )

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G to the matrices of some cells, in place.

        Args:
            batch: The number of the cells' batch.
            blocks: Which of its blocks. A batch stores its cells in blocks of a few each.
            dt: The size of the step. G does not depend on it.
            matrices: By block, row, column and cell within the block.
        """
        # The interfaces act like springs on their facets.
        self._interfaces.springs.add_stiffness(batch, blocks, matrices)
        if self._has_compression:
            self._compression.add_stiffness(batch, blocks, matrices)
        self._grading.add_stiffness(batch, blocks, matrices)

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats:
        """-G u as a new vector, for the displacement u. The velocity plays no part.

        All vectors are *local*: they have each cell's own copy of its unknowns, as `cells.layout`
        orders them. Each of the three integrals gives its force with the minus sign in it.
        """
        if self._has_compression:
            force = self._compression.force(displacement)
        else:
            force = np.zeros(self._cells.layout.size)
        self._grading.add_force(displacement, force)
        self._interfaces.springs.add_force(displacement, force)
        return force

    def force_of_given(self, given: Floats) -> Floats:
        """The lift of the volume that a given strain adds, as a local vector."""
        return self._swelling.force(given)


# A body makes a `RestoringForce` for each `Buoyancy` among the user's conditions.
term_of.register(Buoyancy, RestoringForce)
