"""Weak Galerkin finite elements and quasistatic viscoelasticity for FEniCSx.

Start at `ViscoelasticProblem` to compute creep and relaxation, or at `WeakSpace` and
`CondensedProblem` to write forms of your own. `__init__.pyi` lists the public names. Each loads on
first use, so that writing forms imports neither Numba nor SciPy nor Matplotlib.
"""

from typing import Any

import lazy_loader

from wg_dolfinx.environment import require_dolfinx

__version__ = "0.1.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in __all__:
        require_dolfinx()
    return _load(name)
