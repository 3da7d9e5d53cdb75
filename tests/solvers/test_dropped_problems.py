"""A problem that is dropped without `close` frees its PETSc objects, and spoils no import."""

import gc
import subprocess
import sys
import weakref

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from petsc4py import PETSc

import wg_dolfinx as wg

WORLD = MPI.COMM_WORLD


def linear():
    V = wg.WeakSpace(create_unit_square(WORLD, 3, 3), 1)
    W = ufl.MixedFunctionSpace(V.cell, V.trace)
    u, w = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = ((u[0] - u[1]) * (w[0] - w[1]) + u[1] * w[1]) * V.dK
    problem = wg.CondensedProblem(
        a, 0, bcs=[V.dirichletbc(0)], entity_maps=V.entity_maps, petsc_options_prefix="dropped_"
    )
    problem.solve()
    return problem


def nonlinear():
    V = wg.WeakSpace(create_unit_square(WORLD, 3, 3), 1)
    u = [fem.Function(V.cell), fem.Function(V.trace)]
    w = ufl.TestFunctions(ufl.MixedFunctionSpace(V.cell, V.trace))
    F = ((u[0] - u[1]) * (w[0] - w[1]) + u[1] * w[1]) * V.dK
    problem = wg.CondensedNonlinearProblem(
        F, u, bcs=[V.dirichletbc(1)], entity_maps=V.entity_maps, petsc_options_prefix="dropped_"
    )
    problem.solve()
    return problem


@pytest.mark.parallel
@pytest.mark.mostly_thorough
@pytest.mark.parametrize("make", [linear, nonlinear])
def test_the_next_problem_frees_a_dropped_one_once_all_ranks_have_dropped_it(make):
    gc.collect()  # Below, one rank collects alone. It must find none of DOLFINx's solvers then.
    problem = make()
    # The matrix holds a reference to this vector for as long as it lives.
    witness = PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
    problem.A.compose("witness", witness)
    alive = weakref.ref(problem)

    if WORLD.rank == 0:
        del problem
        gc.collect()
    linear().close()
    assert WORLD.size == 1 or witness.getRefCount() == 2

    problem = None
    gc.collect()
    assert alive() is None
    linear().close()
    assert witness.getRefCount() == 1


# It needs a process of its own, in which no other PETSc object is alive.
OUTLIVING = """
import runpy, sys
from mpi4py import MPI
linear = runpy.run_path(sys.argv[1])["linear"]
problem = linear()
kept = problem.A.createVecLeft()
if MPI.COMM_WORLD.rank == 1:
    kept.incRef()
kept.destroy()
problem.close()
linear().close()
"""


@pytest.mark.thorough
def test_an_object_may_outlive_its_problem_on_one_rank_alone(run_python):
    done = run_python("-c", OUTLIVING, __file__, ranks=2, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.thorough
def test_h5py_and_netcdf_can_be_imported_after_the_solvers():
    program = """
import wg_dolfinx as wg
wg.ViscoelasticProblem, wg.CondensedProblem, wg.CondensedNonlinearProblem, wg.MaxwellProblem
import h5py, netCDF4
"""
    subprocess.run([sys.executable, "-c", program], check=True)
