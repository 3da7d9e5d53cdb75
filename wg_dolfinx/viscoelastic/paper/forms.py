"""The forms a, b and s of the weak Galerkin scheme for Maxwell viscoelasticity.

The scheme finds a stress σ and a velocity v such that, for all test functions τ and w,

    a(∂σ/∂t, τ) + a(σ, τ) - b(τ, v) = 0,
    b(σ, w) + s(v, w) = (f, w0).

A *weak* field such as v is a pair: v0 inside the cells, and vb on their facets. εw is its weak
strain, and Qb projects on the polynomials of a facet. The scheme comes from the paper that this
package builds on, and has the relaxation time 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.topology import num_owned_cells
from wg_dolfinx.calculus.space import WeakFunction, WeakSpace
from wg_dolfinx.calculus.values import varies_within_cells
from wg_dolfinx.viscoelastic.materials.elasticity import Elasticity, compliance
from wg_dolfinx.viscoelastic.materials.parameters import Sampler, material_degree
from wg_dolfinx.viscoelastic.tensors import resized


class MaxwellForms:
    """The paper's forms as plain UFL, for your own solver and time loop.

    Args:
        space: A vector `WeakSpace`; of degree k + 1 for the paper's scheme. Stresses belong to
            its `symmetric_gradient_space`.
        elasticity: The tensor C. In 2D it acts on the in-plane stresses.
        weight: The stabiliser's α. By default, 1 / `space.facet_diameter`. With physical units it
            must carry a viscosity.

    Raises:
        InputError: If C is not positive definite.

    Example:
        One backward Euler step of length `dt`, as a bilinear form.

        >>> from mpi4py import MPI
        >>> import wg_dolfinx as wg
        >>> V = wg.WeakSpace(wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 2), 2, shape=(2,))
        >>> W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
        >>> (sigma, *v), (tau, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
        >>> forms, dt = wg.MaxwellForms(V, wg.Isotropic(mu=1, lam=1)), 0.1
        >>> step = (1 / dt + 1) * forms.a(sigma, tau) - forms.b(tau, v)
        >>> step += forms.b(sigma, w) + forms.s(v, w)
    """

    def __init__(self, space: WeakSpace, elasticity: Elasticity, weight: Any = None) -> None:
        mesh = space.mesh
        self.space = space
        self._elasticity = elasticity
        self._weight = weight

        # `sample` evaluates C at the quadrature points of every cell, which is collective.
        # `compliance` checks those values, and gives C⁻¹, whose `apply` takes a stress to a strain.
        all_cells = np.ones(num_owned_cells(mesh), dtype=bool)
        sample = Sampler.of(mesh, all_cells, material_degree(space.gradient_degree))
        self._compliance = compliance(elasticity, sample, size=mesh.geometry.dim)

    def __repr__(self) -> str:
        return f"<MaxwellForms of {self._elasticity!r}, stress degree {self.space.gradient_degree}>"

    def a(self, sigma: Expr, tau: Expr) -> ufl.Form:
        """The compliance. For a relaxation time θ, use `a(sigma / theta, tau)`.

        Args:
            sigma: A stress.
            tau: Another.

        Returns:
            a(σ, τ) = (C⁻¹σ, τ).
        """
        strain = self._compliance.apply(self.space.mesh, sigma)
        integrand = ufl.inner(strain, tau)

        # With a constant material, the integrand is a product of two stresses of degree k.
        # With one that varies, `material_degree` adds some degrees to that for the material.
        k = self.space.gradient_degree
        degree = material_degree(k) if varies_within_cells(integrand) else 2 * k
        return integrand * self.space.dx(degree=degree)

    def b(self, tau: Expr, w: WeakFunction) -> ufl.Form:
        """The work of a stress on a weak strain.

        Args:
            tau: A stress.
            w: A weak vector field (w0, wb).

        Returns:
            b(τ, w) = (εw(w), τ).
        """
        # A stress in 2D may come as 3 × 3. It is cut to 2 × 2, since its zz does no work.
        in_mesh_axes = resized(tau, self.space.mesh.geometry.dim)
        return self.space.weak_symmetric_gradient(w, in_mesh_axes)

    def s(self, v: WeakFunction, w: WeakFunction) -> ufl.Form:
        """The stabiliser.

        Args:
            v: A weak vector field (v0, vb).
            w: Another.

        Returns:
            s(v, w) = Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K.
        """
        return self.space.stabiliser(v, w, self._weight)
