"""A Dirichlet condition follows the constants and functions in its value."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from weak_poisson import Poisson

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD


def condensed(poisson, L, bcs):
    return poisson.problem(L, bcs)


def stock(poisson, L, bcs):
    from dolfinx.fem.petsc import LinearProblem

    return LinearProblem(
        ufl.extract_blocks(poisson.a),
        [ufl.ZeroBaseForm((poisson.q,)), L, ufl.ZeroBaseForm((poisson.w[1],))],
        bcs=bcs,
        entity_maps=poisson.V.entity_maps,
        petsc_options_prefix="following_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    )


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("make_problem", [condensed, stock])
def test_each_solve_takes_the_boundary_value_as_it_is_then(make_problem):
    V = wg.WeakSpace(create_unit_square(WORLD, 3, 3), 2)
    factor = fem.Constant(V.mesh, 1.0)
    shape = fem.Function(fem.functionspace(V.mesh, ("P", 1)))
    poisson = Poisson(V)
    L = fem.Constant(V.mesh, 0.0) * poisson.w[0] * V.dx
    problem = make_problem(poisson, L, [V.dirichletbc(factor**2 * shape)])

    for value, axis in [(1, 0), (3, 0), (3, 1)]:  # A linear function is its own solution.
        factor.value = value
        shape.interpolate(lambda x, axis=axis: x[axis])
        assert wg.l2_norm(problem.solve()[1] - factor**2 * shape, V.mesh) < 1e-11


@pytest.mark.thorough
def test_one_rank_alone_may_read_a_changed_condition():
    V = wg.WeakSpace(create_unit_square(WORLD, 3, 3), 1, shape=(2,))
    value = fem.Constant(V.mesh, 1.0)
    bc = V.dirichletbc(value, components=1)
    function = fem.Function(V.trace)
    value.value = 5
    if WORLD.rank == 0:
        bc.set(function.x.array)
        assert np.allclose(function.x.array[bc.dof_indices()[0]], 5)
        assert not function.x.array[::2].any()
