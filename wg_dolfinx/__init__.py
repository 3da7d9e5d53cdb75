"""Weak Galerkin finite elements and quasistatic viscoelasticity for FEniCSx.

The names in `__all__` are the public API. Each loads on first use, so that writing forms
imports neither Numba nor SciPy nor Matplotlib.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from wg_dolfinx.environment import require_dolfinx
from wg_dolfinx.errors import InputError, SolveError

_MODULES = {
    "calculus.norms": ["l2_norm"],
    "calculus.space": ["WeakSpace"],
    "output": ["TimeSeries", "plot_fields"],
    "polytopes": [
        "PolytopalMesh",
        "agglomerate",
        "box_mesh",
        "polytopal_mesh",
        "polytopes_from_mesh",
        "voronoi_mesh",
    ],
    "solvers.condensed": ["CondensedProblem"],
    "viscoelastic.amplitude": ["Amplitude"],
    "viscoelastic.conditions": ["BodyForce", "Displacement", "Pressure", "Traction", "Velocity"],
    "viscoelastic.elasticity": ["Anisotropic", "Isotropic"],
    "viscoelastic.forms": ["MaxwellForms"],
    "viscoelastic.materials": ["Elastic", "Maxwell", "Prony", "PronyTerm"],
    "viscoelastic.paper": ["MaxwellProblem"],
    "viscoelastic.problem": ["ViscoelasticProblem"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["InputError", "SolveError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_dolfinx()
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
