"""The terms of the equation of equilibrium, and the given strains, one to a file.

`arms` is the material itself. Every other file follows `term`: start there. All files are imported
here, so that a new one needs only to register its kind of condition.
"""

import importlib
import pkgutil

for _module in pkgutil.walk_packages(__path__, prefix=f"{__name__}."):
    importlib.import_module(_module.name)
