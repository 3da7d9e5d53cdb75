"""The state at time 0, from the user's initial stress and displacement.

Both are projected in L2: the stress onto the cells, and the displacement onto the cells and the
facets. A material is a set of parallel *arms*, each a spring and a dashpot in series. A spring that
never relaxes is an arm too, of rate 0. The state holds a stress s_i for each arm i, and

    σ = Σ w_i s_i,    Σ w_i = 1,    s_i = C e_i.

Here w_i is the arm's share of the instantaneous stiffness C, and e_i is its elastic strain. So s_i
is unweighted: it uses the whole of C. All arms start with the same elastic strain, as they do after
a sudden load. Then the s_i are equal, and every arm starts with s_i = σ.

`ViscoelasticProblem` uses `InitialData` in two stages. Creating it needs only the mesh, spaces and
materials, so bad values are refused before anything is assembled. `instant` later puts them
into the vectors of the assembled `Body`, and gives the state that the first time step starts from.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.calculus.values import as_expression, is_zero
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.loads.space.projection import onto_cells, onto_facets
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.tensors import resized

# An entry of the stress below this fraction of the largest is round-off, and may be dropped.
_ROUND_OFF = 1e-10


class _Displacement(NamedTuple):
    """The two projections of a displacement."""

    on_cells: fem.Function
    on_facets: fem.Function


class InitialData:
    """The initial stress and displacement, checked and projected. Creation is collective.

    Args:
        model: The mesh, its spaces and its materials. `model.degree` is k, the degree of the
            stress, and `model.space.degree` is k + 1, that of the displacement. `model.mapping`
            gives the positions and quadrature weights with which the projections integrate.
        stress: The user's value for the stress, or `None` for zero.
        displacement: The user's value for the displacement, or `None` for zero.

    Attributes:
        nodal_stress: The stress by owned cell, Lagrange node and component, or `None` for zero.
        inputs: The user's constants and functions in both values, as they were read.

    Raises:
        InputError: If a value cannot be used.
    """

    def __init__(self, model: Model, stress: object, displacement: object) -> None:
        self._model = model
        self._expressions: list[Expr] = []  # The two values, as UFL.
        self.nodal_stress = self._project_stress(0 if stress is None else stress)
        self._displacement = self._project_displacement(0 if displacement is None else displacement)
        self.inputs = Snapshot(self._expressions)

    def _project_stress(self, value: object) -> Floats | None:
        """The stress by owned cell, Lagrange node and component, or `None` if it is zero.

        Its *components* are its coefficients in `model.geometry.basis`. Those tensors are symmetric
        and orthonormal, and span the stresses that the model can hold.
        """
        model = self._model
        name = "The initial stress"
        basis = model.geometry.basis  # (component, row, column)
        size = basis.shape[1]  # 3, or 2 for a purely 2D model with no zz component.

        # In 2D the user may leave out the third row and column.
        shapes: list[tuple[int, ...]] = [(size, size)]
        if model.dim != size:
            shapes.append((model.dim, model.dim))
        stress = as_expression(model.mesh, value, shapes, name)
        self._expressions.append(stress)
        if is_zero(stress):
            return None

        tensor = resized(stress, size)  # Padded with zeros.
        projected = onto_cells(name, model.space, model.mapping, tensor, model.degree)
        self._check_finite(name, projected)
        tensors = projected.x.array.reshape(-1, size, size)  # (node, row, column)
        self._check_representable(tensors)

        num_owned_cells = len(model.material_of_cell)  # That array leaves out the ghosts.
        nodes = projected.function_space.dofmap.list[:num_owned_cells]  # (cell, node)
        by_cell = tensors[nodes]  # (cell, node, row, column)
        # Component c is Σ σ[i, j] basis[c, i, j]. `basis.T` has the axes (column, row, component),
        # and the swap of row and column does not matter, since its tensors are symmetric.
        return np.tensordot(by_cell, basis.T, axes=2)

    def _project_displacement(self, value: object) -> _Displacement | None:
        """The projections, or `None` for zero."""
        model = self._model
        name = "The initial displacement"
        displacement = as_expression(model.mesh, value, [(model.dim,)], name)
        self._expressions.append(displacement)
        if is_zero(displacement):
            return None

        on_cells = onto_cells(name, model.space, model.mapping, displacement, model.space.degree)
        on_facets = onto_facets(name, model.space, model.mapping, displacement)
        self._check_finite(name, on_cells, on_facets)
        return _Displacement(on_cells, on_facets)

    def _check_finite(self, name: str, *functions: fem.Function) -> None:
        is_finite = all(np.isfinite(function.x.array).all() for function in functions)
        if on_any_rank(self._model.comm, not is_finite):
            raise InputError(f"{name} is not finite. Check its expression.")

    def _check_representable(self, tensors: Floats) -> None:
        """Refuse the parts of a stress that the model cannot hold, and would drop silently.

        `tensors` has this rank's values by node, row and column. All ranks raise together.
        """
        comm = self._model.comm
        geometry = self._model.geometry
        noise = _ROUND_OFF * np.abs(tensors).max(initial=0)

        # At each node, held = Σ (σ : B) B over the orthonormal tensors B of the basis. That is the
        # projection of σ onto their span.
        held = np.einsum("nij,cij,ckl->nkl", tensors, geometry.basis, geometry.basis, optimize=True)
        if on_any_rank(comm, not (np.abs(tensors - held) <= noise).all()):
            raise InputError(
                "The initial stress must be symmetric, and in 2D have no xz or yz part."
            )

        # In plane stress the basis spans zz, so the check above lets it pass, but σzz must be 0.
        # `geometry.thickness` is an array that describes the unknown strain εzz of plane stress.
        # It is empty for every other kind of model.
        is_plane_stress = len(geometry.thickness) > 0
        if is_plane_stress and on_any_rank(comm, (np.abs(tensors[:, 2, 2]) > noise).any()):
            raise InputError("In plane stress the initial stress has no zz part. Leave it out.")

    def instant(self, body: Body) -> Instant:
        """The state of a body at time 0, before any load acts.

        The velocity and the supports' reactions are zero. The rest of the `Instant` keeps its
        defaults: no strain is imposed, and the response to a load that starts at 0 is yet to come.
        """
        arm_stresses = self._arm_stresses(body)
        zero_motion = body.cells.at_rest()  # A `Motion` can hold a displacement or a velocity.
        displacement = self._displacement_in(body) or zero_motion
        # This rank's shares of the energy balance. "dissipated" is lost in the material, and
        # "numerical" to the damping of backward Euler. "initial" is the potential energy. That of
        # the arms follows from their stresses, but that of spring supports and gravity needs the
        # displacement. `local` lists its unknowns cell by cell, inside and on the facets.
        energies = {
            "dissipated": 0.0,
            "numerical": 0.0,
            "work": 0.0,
            "initial": body.stored(arm_stresses, displacement.local),
        }
        return Instant(
            time=0.0,
            unknowns=Unknowns(arm_stresses, displacement),
            velocity=zero_motion,
            reaction=np.zeros(body.supports.size),
            sums=energies,
        )

    def _arm_stresses(self, body: Body) -> Floats:
        """The stress of every arm and mode, as one flat vector.

        An arm stores s_i in a cell as one number for each *mode*. The strain modes are tensor
        polynomials on the cell, and take σ. The jump modes are the springs of the weak Galerkin
        stabiliser, which tie the cell's displacement to its facets'. They start unloaded:
        `body.arms.from_nodes` sets them to zero.
        """
        if self.nodal_stress is None:
            return np.zeros(body.arms.layout.size)
        # A *batch* is cells of one material and shape. Each gets an array by cell and mode.
        stress_by_batch = body.arms.from_nodes(self.nodal_stress)
        # `pack` broadcasts each (cell, 1, mode) to (cell, arm, mode), and joins the batches.
        return body.arms.layout.pack(stress[:, None, :] for stress in stress_by_batch)

    def _displacement_in(self, body: Body) -> Motion | None:
        """The displacement in the body's own vectors, or `None` if it is zero."""
        if self._displacement is None:
            return None
        on_cells = self._displacement.on_cells.x.array
        # The body takes the cells' values in DOLFINx's order, but the facets' values in its own.
        # `trace_dofs` lists the DOLFINx dofs in that order.
        dofs = self._model.trace_dofs  # (facet, unknown)
        on_facets = self._displacement.on_facets.x.array[dofs]
        return body.cells.motion(on_cells, on_facets.ravel())
