"""The weak Galerkin form of the Laplacian, for tests that add to it."""

import ufl

import wg_dolfinx as wg


class Poisson:
    """The fields (g, u0, ub), any further ones, and the form `a` of -div(kappa grad u)."""

    def __init__(self, V, *further_spaces, kappa=1):
        self.V = V
        W = ufl.MixedFunctionSpace(V.gradient_space, V.cell, V.trace, *further_spaces)
        g, u0, ub, *self.trials = ufl.TrialFunctions(W)
        q, w0, wb, *self.tests = ufl.TestFunctions(W)
        self.q = q
        self.u = (u0, ub)
        self.w = (w0, wb)
        self.a = V.weak_gradient(self.u, q) - ufl.dot(g, q) * V.dx
        self.a += V.weak_gradient(self.w, kappa * g) + V.stabiliser(self.u, self.w)

    def problem(self, L, bcs, entity_maps=(), **options):
        maps = [*self.V.entity_maps, *entity_maps]
        return wg.CondensedProblem(
            self.a, L, bcs=bcs, entity_maps=maps, petsc_options_prefix="poisson_", **options
        )
