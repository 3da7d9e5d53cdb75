"""The problem of Xiao, Zhu and Xie, as a special case of `ViscoelasticProblem`.

Their weak Galerkin paper has one Maxwell material with a relaxation time of 1, in a body that is
clamped all round. σ is the stress and v the velocity. The *stabiliser* ties each cell's motion to
that of its facets. The paper's is a dashpot, and the package's own, "matched", is a spring that
relaxes with the material.
"""

from __future__ import annotations

from typing import Any

from wg_dolfinx.polytopes.mesh import AnyMesh
from wg_dolfinx.solvers.options import Options
from wg_dolfinx.viscoelastic.conditions.kinds import BodyForce, Condition, Velocity
from wg_dolfinx.viscoelastic.materials.elasticity import Elasticity
from wg_dolfinx.viscoelastic.materials.maxwell import Maxwell
from wg_dolfinx.viscoelastic.problem import ViscoelasticProblem


class MaxwellProblem(ViscoelasticProblem):
    """-div σ = f and σ + ∂σ/∂t = C ε(v) in a clamped body, as the paper states and solves it.

    It has the methods and results of `ViscoelasticProblem`. In 2D the model has no z: C acts on
    2 × 2 tensors, and `full_stress` is padded with zeros. With the paper's stabilisers, backward
    Euler starts from the L2 projection σ⁰ = Q0 ψ0 of the initial stress, in equilibrium or not.

    Args:
        mesh: Triangles, tetrahedra or a `PolytopalMesh`.
        elasticity: The tensor C.
        degree: k, the degree of the stress.
        body_force: f: a vector, UFL, or a function of the UFL symbols `(x, t)`.
        boundary_velocity: v on the whole boundary, given in the same ways. The paper's is 0.
        initial_stress: ψ0: a tensor, UFL, or a function of the UFL coordinate `x`.
        initial_displacement: φ0: a vector, UFL, or a function of `x`.
        stabiliser: The weight α of the paper's dashpot, or "matched" for the spring. "diameter"
            takes α = 1 / the facet's diameter, as the paper's text does. "published" takes α = 2M
            on its M × M mesh, as its tables do.
        petsc_options: Options for the trace solver, which override the defaults.
        petsc_options_prefix: Their prefix in PETSc's database.
        energy: Whether to add up the work and the losses at each step, for the result `energy`.

    Raises:
        InputError: If an argument cannot be used.

    Example:
        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_unit_square
        >>> import wg_dolfinx as wg
        >>> mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> paper = wg.MaxwellProblem(mesh, wg.Isotropic(mu=1, lam=1), body_force=[0, -1])
        >>> paper.advance(1, dt=0.25)
        >>> paper.reaction(None).round(9)[1].item()
        1.0
    """

    _has_z = False  # This tells the base class that a 2D stress is a 2 × 2 tensor, with no zz.

    def __init__(
        self,
        mesh: AnyMesh,
        elasticity: Elasticity,
        *,
        degree: int = 1,
        body_force: Any = None,
        boundary_velocity: Any = 0,
        initial_stress: Any = None,
        initial_displacement: Any = None,
        stabiliser: object = "diameter",
        petsc_options: Options | None = None,
        petsc_options_prefix: str = "wg_",
        energy: bool = False,
    ) -> None:
        # The base class reads this flag. If it is set, the elastic response to the loads at time 0
        # is added before the first step. The paper's scheme steps straight from σ⁰ instead.
        self._elastic_start = isinstance(stabiliser, str) and stabiliser == "matched"

        # With "all", the bulk stress relaxes as well as the shear stress.
        material = Maxwell(elasticity, relaxes="all", relaxation_time=1.0, name="The material")
        whole_boundary = None
        clamp = Velocity(whole_boundary, boundary_velocity, name="The clamp")
        conditions: list[Condition] = [clamp]
        if body_force is not None:
            conditions.append(BodyForce(body_force, name="The body force"))

        super().__init__(
            mesh,
            material,
            conditions,
            degree=degree,
            stabiliser=stabiliser,
            initial_stress=initial_stress,
            initial_displacement=initial_displacement,
            petsc_options=petsc_options,
            petsc_options_prefix=petsc_options_prefix,
            energy=energy,
        )
