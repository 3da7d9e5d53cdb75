"""Buoyancy, as users state it. The numerics are in `terms/gravity`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.value import Value


@dataclass(frozen=True, eq=False)
class Buoyancy(Condition):
    """The restoring force of gravity on a body that starts in hydrostatic equilibrium.

    Results are changes from that state, so the body's own weight is no load, and the lithostatic
    stress is no initial stress. Either one without the other gets a warning. Every material needs
    a `density`. Only its product with gravity is used, which is a stress per length.

    Args:
        gravity: A vector, or a function of the UFL `x` that gives one.
        terms: "all" has the advection of the hydrostatic stress and the change of density.
            "interfaces" keeps only the restoring force where the density changes, as at the
            surface, and the lift of a thermal expansion or an opened fault. Both give an
            incompressible body the same displacement.
        name: What to call it in messages.

    Raises:
        InputError: If `terms` is neither, or there is an `amplitude`.

    Example:
        A soft column under a pressure p sinks by about p / (ρ g).

        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_unit_square
        >>> import wg_dolfinx as wg
        >>> mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> soft = wg.Elastic(wg.Isotropic(E=1e-6, nu=0), density=2)
        >>> conditions = [
        ...     wg.Displacement(lambda x: x[1] < 1e-9, 0),
        ...     wg.Displacement(lambda x: abs(x[0] - 0.5) > 0.499, x=0),
        ...     wg.Pressure(lambda x: x[1] > 1 - 1e-9, 0.2),
        ...     wg.Buoyancy([0, -10], terms="interfaces"),
        ... ]
        >>> with wg.ViscoelasticProblem(mesh, soft, conditions) as problem:
        ...     print(problem.probes({"top": [0.3, 1]})()["top"].displacement[1].round(6))
        -0.01
    """

    gravity: Value
    _: KW_ONLY
    terms: str = "all"

    def __post_init__(self) -> None:
        if self.terms not in ("all", "interfaces"):
            raise InputError(f'Buoyancy\'s terms are "all" or "interfaces", not {self.terms!r}.')
        if self.amplitude is not None:
            raise InputError("Gravity does not change in time. Leave out the amplitude.")
