"""Adds to the pages what only the site can show, so that they stay plain Markdown.

That is the navigation, the gallery, the case files and the API reference.
"""

import ast
import re
from pathlib import Path

from sphinx.application import Sphinx

from wg_dolfinx.cases import examples

DOCS = Path(__file__).parents[1]
LINKED_PAGE = re.compile(r"\]\((\w[\w/-]*)\.md\)")
LONE_CASE_LINK = re.compile(r"^\[[^\]]+\]\((\S+\.toml)\)$", re.MULTILINE)

# A public name stands under the first heading that has the start of its module's name, and in
# the order of these starts.
API_HEADINGS = {
    "Problems": ("viscoelastic.problem", "viscoelastic.paper"),
    "Materials": (
        "viscoelastic.materials.elasticity",
        "viscoelastic.materials.material",
        "viscoelastic.materials.maxwell",
        "viscoelastic.materials.prony",
        "viscoelastic.materials",
    ),
    "Supports and loads": (
        "viscoelastic.conditions.kinds",
        "viscoelastic.conditions",
        "expressions",
    ),
    "Results": ("viscoelastic.results", "output"),
    "Fitting": ("fitting",),
    "Meshes": ("meshes", "polytopes"),
    "Forms and condensation": (
        "calculus.space",
        "calculus",
        "solvers",
        "viscoelastic.discretisation",
    ),
    "Errors and warnings": ("errors",),
    "Other names": ("",),
}


def directive(name: str, *lines: str) -> str:
    return "\n".join(["", f"```{{{name}}}", *lines, "```", ""])


def navigation(index: str) -> str:
    """A part for each section of the first page, with the pages that it is the first to link."""
    unlisted = {page.stem for page in DOCS.glob("*.md")} - {"index"}
    unlisted |= {f"{page.parent.name}/index" for page in DOCS.glob("*/index.md")}
    parts = {}
    for section in index.split("\n## ")[1:]:
        pages = [page for page in dict.fromkeys(LINKED_PAGE.findall(section)) if page in unlisted]
        parts[section.partition("\n")[0]] = pages
        unlisted -= set(pages)
    parts["More"] = sorted(unlisted)
    return "".join(
        directive("toctree", ":hidden:", f":caption: {caption}", *pages)
        for caption, pages in parts.items()
        if pages
    )


def folder_navigation(index: str, folder: str) -> str:
    """The pages of a folder: first those that its index links, in that order."""
    present = sorted(page.stem for page in (DOCS / folder).glob("*.md") if page.stem != "index")
    linked = [page for page in LINKED_PAGE.findall(index) if page in present]
    return directive("toctree", ":hidden:", *dict.fromkeys(linked + present))


def gallery() -> str:
    """A card for each example: the first picture of its page, and its case's first line."""
    cards = []
    for name, description in examples.descriptions().items():
        page = (DOCS / "examples" / f"{name}.md").read_text("utf-8")
        picture = re.findall(r"!\[.*?\]\(.*?\)", page)[0]
        text = f"[{picture}]({name}.md)\n\n[**{name}**]({name}.md): {description}"
        cards.append(f":::{{container}} card\n{text}\n:::")
    return "\n".join(["", "::::{container} gallery", *cards, "::::", ""])


def api_reference(returned_classes: list[str]) -> str:
    """Every name of `__init__.pyi`, and the classes that they return, from their docstrings."""
    stub = ast.parse((DOCS.parent / "wg_dolfinx" / "__init__.pyi").read_text("utf-8"))
    modules = {line.names[0].name: line.module for line in stub.body if hasattr(line, "module")}
    text = directive("eval-rst", ".. module:: wg_dolfinx")
    for heading, starts in API_HEADINGS.items():
        names = [name for start in starts for name in modules if modules[name].startswith(start)]
        modules = {name: module for name, module in modules.items() if name not in names}
        if names := [*dict.fromkeys(names)]:
            table = [".. autosummary::", "   :signatures: none", "", *(f"   {n}" for n in names)]
            entries = [f"\n.. auto{'class' if n[0].isupper() else 'function'}:: {n}" for n in names]
            text += f"\n## {heading}\n" + directive("eval-rst", *table, *entries)
    entries = [f"\n.. autoclass:: {name}()" for name in returned_classes]
    return f"{text}\n## Classes that calls return\n" + directive("eval-rst", *entries)


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    """Complete a page as it is read."""
    text = LONE_CASE_LINK.sub("```{literalinclude} \\1\n:language: toml\n```", source[0])
    if name == "index":
        text += navigation(text)
    elif name.endswith("/index"):
        text += folder_navigation(text, name.removesuffix("/index"))
    if name == "examples/index":
        text += gallery()
    elif name == "api":
        text += api_reference(app.config.returned_classes)
    source[0] = text


def setup(app: Sphinx) -> None:
    app.add_config_value("returned_classes", [], "env")
    app.connect("source-read", complete)
