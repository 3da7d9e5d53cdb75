"""A small case for the tests of the tables, and the means to set it up."""

from contextlib import contextmanager

from mpi4py import MPI

from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.cases.setup.size import load_mesh

COMM = MPI.COMM_WORLD

# A block on rollers, pressed from above. Each test replaces some of its tables.
BLOCK = """
mesh = { box = [[0, 0], [2, 1]], divisions = [4, 2] }
material = { mu = 4, nu = 0.25 }
boundary = [
  { on = "xmin", displacement = { x = 0 } },
  { on = "ymin", displacement = { y = 0 } },
  { on = "ymax", pressure = 3 },
]
"""
TIME = "time = { end = 10, tolerance = 1e-6 }\n"
# A pressure that is 0 at first. After a minute it is 2 Pa at x = 0, and 6 Pa at x = 2 m.
SNOW = "x [cm],t [min],snow [kPa]\n0,0,0\n200,0,0\n0,1,0.002\n200,1,0.006\n"


def mesh_of(case):
    return load_mesh(COMM, case, None)[0]


@contextmanager
def simulate(case):
    """The case's simulation, whose problem is closed after the block."""
    simulation = Simulation(case, mesh_of(case))
    with simulation.problem:
        yield simulation
