"""This package, with its defaults, for the problem of `manufactured`."""

from __future__ import annotations

import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from benchmarks.manufactured import DT, profile
from wg_dolfinx import BodyForce, Displacement, Elastic, Isotropic, Maxwell, ViscoelasticProblem


def solve(mesh: Mesh, k: int, lam: float, steps: int) -> Expr:
    """The stress of the elastic solid or, after some steps, of the Maxwell body."""
    elasticity, force = Isotropic(mu=1, lam=lam), -ufl.div(profile(mesh, lam))
    if steps:
        material = Maxwell(elasticity, relaxes="all", relaxation_time=1)
        load = BodyForce(lambda x, t: t * ufl.exp(-t) * force)
    else:
        material, load = Elastic(elasticity), BodyForce(force)
    clamp = Displacement(None, 0)
    with ViscoelasticProblem(mesh, material, [clamp, load], degree=k) as problem:
        if steps:
            problem.advance(steps * DT, dt=DT)
        return problem.stress
