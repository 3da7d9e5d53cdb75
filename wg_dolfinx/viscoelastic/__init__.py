"""The solver for quasistatic viscoelasticity.

Start at `problem`, which users call, and then read `body`, which has the equation. Each part below
imports only from those after it.

- `paper`: the scheme of Xiao, Zhu and Xie, as a problem and as UFL forms.
- `problem`: the public class, which puts the rest together.
- `results`: fields, probes, energies and saved states.
- `integrators`: the ways to advance in time.
- `step`: one implicit step.
- `load_case`: one set of loads on a body.
- `body`: the mesh, the materials and what holds them. `forcing` has the loads as forces.
- `terms`: springs, gravity, faults, temperature and the stabiliser.
- `constitutive`: how the materials turn strain into stress.
- `supports`: the unknowns that are fixed, and the rigid motions that are left.
- `placement`: where on the mesh a condition acts.
- `discretisation`: the spaces, and the matrix that takes a displacement to its strain.
- `loads`: how a load is sampled in space and in time.
- `geometry`: what the mesh stands for, such as a plate or a body of revolution.
- `conditions` and `materials`: what users state.
- `ram`: the memory that a problem needs. `tensors` has a basis of symmetric tensors.
- `reprs`: the short texts by which public objects show themselves.
"""
