"""Sphinx's settings for the manual. `make docs` builds it into build/manual."""

import sys
from pathlib import Path

import wg_dolfinx

sys.path.append(str(Path(__file__).parent))

project = "wg-dolfinx"
copyright = "The wg-dolfinx developers"
release = wg_dolfinx.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # So that equations are typeset with no network too.
    "generated_parts",
]

smartquotes_action = "D"  # Dashes only: strings such as "strain" keep their straight quotes.
myst_enable_extensions = ["dollarmath", "colon_fence"]
myst_dmath_double_inline = True
myst_heading_anchors = 4

# Members of public classes that only the package itself calls.
INTERNAL = [
    "actions",
    "bounds",
    "corners",
    "crosses_lines",
    "is_outside",
    "is_undefined",
    "limits",
    "numpy",
    "of",
    "refuse",
    "refuse_gap",
    "summary",
]
# Classes that users get from a call, but never make.
returned_classes = [
    "wg_dolfinx.fitting.result.PronyFit",
    "wg_dolfinx.meshes.named.Group",
    "wg_dolfinx.viscoelastic.results.overview.Overview",
    "wg_dolfinx.viscoelastic.results.overview.MaterialOverview",
    "wg_dolfinx.viscoelastic.results.overview.LoadOverview",
]
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException,tuple,ViscoelasticProblem",
    "special-members": "__call__",
    "exclude-members": ",".join(INTERNAL),
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_use_ivar = True
napoleon_attr_annotations = False
# In a docstring, `name` is a link if the reference has that name, and code if not.
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["gallery.css"]
html_copy_source = False
copybutton_exclude = ".gp, .go"
