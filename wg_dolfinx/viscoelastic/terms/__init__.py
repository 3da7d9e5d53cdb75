"""The terms of the equation of equilibrium, and the given strains, each in a file or a folder.

Start at `term`, which says what each must give. All files are imported here, so that a new one
needs only to register its kind of condition.
"""

import importlib
import pkgutil

for _module in pkgutil.walk_packages(__path__, prefix=f"{__name__}."):
    importlib.import_module(_module.name)
