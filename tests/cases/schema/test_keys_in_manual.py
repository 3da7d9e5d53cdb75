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
from wg_dolfinx.units import Dimension

PAGE = Path(__file__).parents[3] / "docs" / "case-file.md"


def types_within(annotation):
    """An annotation, and all the types and validators nested in it."""
    yield annotation.table if isinstance(annotation, OrTable) else annotation
    for argument in typing.get_args(annotation):
        yield from types_within(argument)


def inner_table(field):
    """The class of the table that a key takes, or None if it takes none."""
    for candidate in types_within(field.rebuild_annotation()):
        if isinstance(candidate, type) and issubclass(candidate, Table):
            return candidate
    return None


def expected_row(name, field, dimension):
    """The manual's row for one key: its name, description, dimension and default."""
    label = "" if dimension in (None, Dimension.NUMBER) else dimension.label
    if isinstance(field.default, str | int | float):
        default = f"`{json.dumps(field.default)}`"
    else:
        default = "required" if field.is_required() else ""
    row = f"| `{name}` | {field.description} | {label} | {default} |"
    return row.replace("|  ", "| ")  # An empty cell has one space.


def expected_rows(table, already_listed, prefix="", outer_dimension=None):
    """The rows for a table's keys, each followed by those of any table that the key takes.

    A table that two keys take is listed only for the first, and is then in `already_listed`.
    """
    for attribute, field in table.model_fields.items():
        name = prefix + (field.alias or attribute)
        dimension = dimension_of(field) or outer_dimension
        yield expected_row(name, field, dimension)

        inner = inner_table(field)
        if inner and inner not in already_listed:
            already_listed.add(inner)
            yield from expected_rows(inner, already_listed, f"{name}.", dimension)


def sections():
    """The manual's text under each heading such as "### `[mesh]`", by the table's name."""
    section = r"^### `\[+(\w+)\]+`\n(.*?)(?=^##)"
    return dict(re.findall(section, PAGE.read_text("utf-8"), re.S | re.M))


def test_each_table_has_a_section():
    assert sections().keys() == Case.model_fields.keys()


@pytest.mark.parametrize("name", Case.model_fields)
def test_a_section_lists_exactly_the_keys_of_its_table(name):
    listed = re.findall(r"^\| `.*", sections()[name], re.M)
    table = inner_table(Case.model_fields[name])
    assert listed == list(expected_rows(table, already_listed=set()))


def test_the_example_is_a_valid_case(tmp_path):
    text = re.search(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]
    case = validate_case(tomllib.loads(text), tmp_path)
    gpa_kyr = 1e9 * 365_250 * 86_400  # the example's unit of viscosity, in Pa s
    assert case.material[1].viscosity == pytest.approx(1e21 / gpa_kyr)
