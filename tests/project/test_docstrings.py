"""The public names are explained in full, and every example in a docstring runs."""

import ast
import doctest
import functools
import importlib
import inspect
import pkgutil
import re
import runpy
import textwrap
from pathlib import Path

import pytest

import wg_dolfinx as wg

PACKAGE = Path(wg.__file__).parent
SITE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "site" / "conf.py"))
PUBLIC = [f"wg_dolfinx:{name}" for name in wg.__all__] + SITE["returned_classes"]
WITH_EXAMPLES = sorted(path for path in PACKAGE.rglob("*.py") if ">>> " in path.read_text("utf-8"))
# Parts of other names' input or output, whose examples show them.
NEED_NO_EXAMPLE = {
    *("Energy", "KelvinUnit", "NamedMesh", "PointValues", "PolytopalMesh", "PronyTerm", "State"),
    *("FrequencyResponse", "AccuracyWarning", "InputError", "SolveError"),
}
SECTION = re.compile(r"^(\w+):\n((?:(?: .*)?(?:\n|\Z))*)", re.MULTILINE)


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def members(owner):
    """The public methods and properties that the package itself gives a class."""
    ours = [base for base in owner.__mro__[::-1] if base.__module__.startswith("wg_dolfinx")]
    found = {name: member for base in ours for name, member in vars(base).items()}
    kinds = (property, functools.cached_property, classmethod, staticmethod)
    return [
        name
        for name, member in found.items()
        if (name[0] != "_" or name == "__call__")
        and name not in SITE["INTERNAL"]
        and (inspect.isfunction(member) or isinstance(member, kinds))
    ]


def raises(function):
    """Whether a function has a `raise` of its own."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError):  # It is generated, inherited from Python, or absent.
        return False
    return any(isinstance(node, ast.Raise) and node.exc for node in ast.walk(tree))


def gaps(item):
    """What the docstring of a class, function, method or property lacks."""
    text = inspect.cleandoc(item.__doc__ or "")
    if not text or text.startswith(f"{getattr(item, '__name__', '')}("):
        return ["a docstring"]
    is_class = inspect.isclass(item)
    if not callable(item) or (is_class and issubclass(item, BaseException)):
        return []
    sections = dict(SECTION.findall(text))
    entries = sections.get("Args", "") + sections.get("Attributes", "")
    listed = re.findall(r"^    \**(\w+):", entries, re.MULTILINE)
    signature = inspect.signature(item)
    names = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    for other in re.findall(r"As for `(\w+)`, like the other", entries):
        names -= set(inspect.signature(getattr(wg, other)).parameters)
    # A field that a class inherits only to refuse it is explained under Raises.
    names -= set(re.findall(r"\w+", sections.get("Raises", ""))) & {"amplitude"}
    found = [f"Args: {name}" for name in sorted(names - set(listed))]
    returns = not is_class and signature.return_annotation not in (None, "None")
    if returns and not sections.keys() & {"Returns", "Yields"}:
        found.append("Returns")
    bodies = [item.__init__, getattr(item, "__post_init__", None)] if is_class else [item]
    if any(map(raises, bodies)) and "Raises" not in sections:
        found.append("Raises")
    return found


def test_gaps_are_found():
    def halve(number, exact=False) -> int:
        """Halve a number.

        Args:
            number: Which.
        """
        if exact and number % 2:
            raise ValueError(number)
        return number // 2

    assert gaps(halve) == ["Args: exact", "Returns", "Raises"]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_explained(name):
    item = pkgutil.resolve_name(name)
    items = {name: item}
    if inspect.isclass(item):
        items |= {f"{name}.{member}": getattr(item, member) for member in members(item)}
    assert {label: found for label, each in items.items() if (found := gaps(each))} == {}


@pytest.mark.parametrize("name", sorted(set(wg.__all__) - NEED_NO_EXAMPLE))
def test_a_main_name_has_an_example(name):
    assert ">>> " in getattr(wg, name).__doc__


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=module_name)
def test_the_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module_name(path)), verbose=False)
    assert attempted and not failed


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("__init__.py")), ids=module_name)
def test_a_package_says_what_is_in_it(path):
    summary, _, guide = ast.get_docstring(ast.parse(path.read_text("utf-8"))).partition("\n\n")
    assert summary and "`" in guide, "After the summary, name the module to start at."
