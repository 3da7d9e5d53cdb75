"""Coupling both ways: a shear zone is heated by its own creep, and softens as it heats.

A layer of Maxwell rock, 0 < y < h, is sheared by walls that slide at the speed V and stay at the
temperature T0. `ViscoelasticProblem` finds the stress. The heat equation is a plain DOLFINx form,
whose source is the work of the deviatoric stress s in the dashpot:

    ρc ∂T/∂t = k ΔT + s : s / (2 η),    η = η0 exp(Q/R (1/T - 1/T0)).

Each side holds a `Function` that the other overwrites, so the time loop copies no stress and
rebuilds no form. The rock is given T. The heat equation is given `problem.live("full_stress")`.

The shear stress σ is uniform, so SciPy can check the result from a problem in y alone:

    dσ/dt = μ (V/h - σ mean(1/η)),    ρc ∂T/∂t = k ∂²T/∂y² + σ²/η.

Run it with `python demo_shear_heating.py`, or under `mpiexec -n 2`.
It draws `results/shear_heating.png`.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import create_rectangle
from matplotlib.figure import Figure
from scipy.constants import gas_constant, year
from scipy.integrate import solve_ivp

import wg_dolfinx as wg

# The units are SI.
h = 2000.0
speed = 0.03 / year
mu = 3e10
eta0 = 1e21
T0 = 900.0
activation = 5e5
heat_capacity = 3e6  # ρc
conductivity = 3.0
dt = 80 * year
times = dt * np.arange(1, 101)


def viscosity(T, exp):
    """η, with the `exp` of UFL or of NumPy."""
    return eta0 * exp(activation / gas_constant * (1 / T - 1 / T0))


def base(x):
    return np.isclose(x[1], 0)


def top(x):
    return np.isclose(x[1], h)


def ends(x):
    return np.isclose(x[0], 0) | np.isclose(x[0], h / 8)


mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [h / 8, h]], [2, 16])
Q = fem.functionspace(mesh, ("Lagrange", 2))
T = fem.Function(Q)
T.x.array[:] = T0

# The rock, which reads T at each step.
rock = wg.Maxwell(
    wg.Isotropic(mu=mu, nu=0.25),
    relaxes="shear",
    viscosity=eta0,
    thermal_shift=wg.Arrhenius(reference=T0, energy=activation),
)
conditions = [
    wg.Displacement(base, 0),
    wg.Velocity(top, [speed, 0]),
    wg.Displacement(ends, y=0),  # With this, the strip behaves like an endless layer.
    wg.Temperature(T),
]
problem = wg.ViscoelasticProblem(mesh, rock, conditions)

# The heat equation. On the snapshot `problem.full_stress`, its source would stay zero for ever.
s = ufl.dev(problem.live("full_stress"))
T_old = T.copy()
source = ufl.inner(s, s) / (2 * viscosity(T_old, ufl.exp))
S, r = ufl.TrialFunction(Q), ufl.TestFunction(Q)
walls = fem.locate_dofs_geometrical(Q, lambda x: base(x) | top(x))
heat = LinearProblem(
    (heat_capacity * S / dt * r + conductivity * ufl.dot(ufl.grad(S), ufl.grad(r))) * ufl.dx,
    (heat_capacity * T_old / dt + source) * r * ufl.dx,
    u=T,
    bcs=[fem.dirichletbc(T0, walls, Q)],
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
)

heights = np.linspace(0, h, 81)
profile = problem.probes(np.column_stack([np.full_like(heights, h / 16), heights]))
stresses = []
warmings = []
with problem:
    for _ in times:
        T_old.x.array[:] = T.x.array
        heat.solve()  # With the stress at the start of the step.
        problem.step(dt)  # With the temperature at its end.
        stresses.append(profile().stress[:, 0, 1].mean())
        warmings.append(mesh.comm.allreduce(T.x.array.max(initial=T0), MPI.MAX) - T0)


def rates(_, state):
    """The problem in y alone, by finite differences. The state is σ, and then T at the heights."""
    sigma = state[0]
    T = state[1:]
    fluidity = 1 / viscosity(T, np.exp)
    stress_rate = mu * (speed - sigma * np.trapezoid(fluidity, heights)) / h
    conduction = conductivity * np.diff(T, 2) / heights[1] ** 2
    heating_rate = (conduction + sigma**2 * fluidity[1:-1]) / heat_capacity
    return [stress_rate, 0, *heating_rate, 0]


start = [0, *np.full_like(heights, T0)]
reference = solve_ivp(rates, [0, times[-1]], start, method="BDF", t_eval=times, rtol=1e-8)
reference_stresses = reference.y[0]
reference_warmings = reference.y[1:].max(axis=0) - T0
stress_error = np.abs(stresses - reference_stresses).max() / reference_stresses.max()
warming_error = np.abs(warmings - reference_warmings).max() / reference_warmings.max()

if mesh.comm.rank == 0:
    print(f"The stress falls from {max(stresses) / 1e6:.0f} to {stresses[-1] / 1e6:.0f} MPa")
    print(f"The middle warms by {warmings[-1]:.1f} K")
    print(f"Largest relative errors: stress {stress_error:.1e}, warming {warming_error:.1e}")

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    years = times / year
    left.plot(years, reference_stresses / 1e6, "k", label="SciPy")
    left.plot(years[::4], np.array(stresses[::4]) / 1e6, "o", label="coupled")
    left.set(xlabel="time (years)", ylabel="shear stress (MPa)")
    left.legend()
    right.plot(years, reference_warmings, "k")
    right.plot(years[::4], warmings[::4], "o")
    right.set(xlabel="time (years)", ylabel="warming of the middle (K)")
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/shear_heating.png")

# Both errors are of first order in dt.
assert stress_error < 0.03 and warming_error < 0.03
