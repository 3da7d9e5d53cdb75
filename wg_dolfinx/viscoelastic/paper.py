"""The problem of Xiao, Zhu and Xie."""

from __future__ import annotations

from typing import Any

from wg_dolfinx.polytopes.mesh import AnyMesh
from wg_dolfinx.solvers.options import Options
from wg_dolfinx.viscoelastic.conditions.kinds import BodyForce, Condition, Velocity
from wg_dolfinx.viscoelastic.materials.elasticity import Elasticity
from wg_dolfinx.viscoelastic.materials.laws import Maxwell
from wg_dolfinx.viscoelastic.problem import ViscoelasticProblem
from wg_dolfinx.viscoelastic.stepping.evolution import Evolution


class MaxwellProblem(ViscoelasticProblem):
    """-div σ = f and σ + ∂σ/∂t = C ε(v) in a clamped body, as the paper states and solves it.

    The arguments are those of `ViscoelasticProblem`, with f as `body_force`. In 2D the model has
    no z: C acts on 2 × 2 tensors, and `full_stress` is padded with zeros. With the paper's
    stabilisers, backward Euler starts from σ⁰ = Q0 ψ0 as given, in equilibrium or not.
    """

    _HAS_Z = False

    def __init__(
        self,
        mesh: AnyMesh,
        elasticity: Elasticity,
        *,
        degree: int = 1,
        body_force: Any = None,
        initial_stress: Any = None,
        initial_displacement: Any = None,
        stabiliser: Any = "diameter",
        petsc_options: Options | None = None,
        petsc_options_prefix: str = "wg_",
        energy: bool = False,
    ) -> None:
        conditions: list[Condition] = [Velocity(None, 0, name="The clamp")]
        if body_force is not None:
            conditions.append(BodyForce(body_force, name="The body force"))
        super().__init__(
            mesh,
            Maxwell(elasticity, relaxes="all", relaxation_time=1.0, name="The material"),
            conditions,
            degree=degree,
            stabiliser=stabiliser,
            initial_stress=initial_stress,
            initial_displacement=initial_displacement,
            petsc_options=petsc_options,
            petsc_options_prefix=petsc_options_prefix,
            energy=energy,
        )

    def _settled(self) -> Evolution:
        return super()._settled() if self._stabiliser.matched else self._evolution
