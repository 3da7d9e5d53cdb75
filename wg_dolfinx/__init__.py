"""Weak Galerkin finite elements and quasistatic viscoelasticity for FEniCSx.

Start at `ViscoelasticProblem` to compute creep and relaxation, or at `WeakSpace` and
`CondensedProblem` to write forms of your own. `__init__.pyi` lists the public names. Each loads on
first use, so that writing forms imports neither Numba nor SciPy nor Matplotlib.
"""

import lazy_loader

from wg_dolfinx.environment import require_dolfinx

__version__ = "0.1.0"

# Python calls a module's `__getattr__` for a name that it lacks. `_load` imports that name.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """Load a public name, after a check that gives a clear error if DOLFINx cannot run."""
    if name in __all__:
        require_dolfinx()
    return _load(name)
