"""The manual's tables of keys say what the schema does."""

import json
import re
import tomllib
import typing
from pathlib import Path

import pytest

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.keys import Table, dimension_of
from wg_dolfinx.cases.schema.shorthands import OrTable
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.cases.units import Dimension

PAGE = Path(__file__).parents[3] / "docs" / "case-file.md"


def parts(annotation):
    """An annotation, and all the types and validators within it."""
    yield annotation.table if isinstance(annotation, OrTable) else annotation
    for argument in typing.get_args(annotation):
        yield from parts(argument)


def inner_table(field):
    found = parts(field.rebuild_annotation())
    return next((t for t in found if isinstance(t, type) and issubclass(t, Table)), None)


def rows(table, prefix="", outer=None, seen=None):
    """The manual's row for each key. A table that two keys take is listed for the first."""
    seen = set() if seen is None else seen
    for name, field in table.model_fields.items():
        name, dimension = prefix + (field.alias or name), dimension_of(field) or outer
        label = "" if dimension in (None, Dimension.NUMBER) else dimension.label
        default = "required" if field.is_required() else ""
        if isinstance(field.default, str | int | float):
            default = f"`{json.dumps(field.default)}`"
        yield f"| `{name}` | {field.description} | {label} | {default} |".replace("|  ", "| ")
        if (inner := inner_table(field)) and inner not in seen:
            seen.add(inner)
            yield from rows(inner, f"{name}.", dimension, seen)


def sections():
    found = re.findall(r"^### `\[+(\w+)\]+`\n(.*?)(?=^##)", PAGE.read_text("utf-8"), re.S | re.M)
    return dict(found)


def test_each_table_has_a_section():
    assert sections().keys() == Case.model_fields.keys()


@pytest.mark.parametrize("name", Case.model_fields)
def test_a_section_lists_exactly_the_keys_of_its_table(name):
    listed = re.findall(r"^\| `.*", sections()[name], re.M)
    assert listed == list(rows(inner_table(Case.model_fields[name])))


def test_the_example_is_a_valid_case(tmp_path):
    text = re.search(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]
    case = validate_case(tomllib.loads(text), tmp_path)
    assert case.material[1].viscosity == pytest.approx(1e21 / 1e9 / (365_250 * 86_400))
