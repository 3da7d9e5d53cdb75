"""A column keeps the meaning that its heading or the user gives it."""

import pytest

from wg_dolfinx.fitting.column_choice import choose_columns
from wg_dolfinx.tables.headings import parse_heading


@pytest.mark.parametrize(
    ("texts", "kind", "named", "positions"),
    [
        (["xyz", "creep modulus"], "creep", {}, {"time": 0, "creep-modulus": 1}),
        (["xyz", "abc"], "creep", {"creep-modulus": 2}, {"time": 0, "creep-modulus": 1}),
        (["xyz", "abc"], "creep", {}, {"time": 0, "creep": 1}),
        (["xyz", "E'", "tan delta"], "dynamic", {}, {"frequency": 0, "storage": 1, "tan-delta": 2}),
        (
            ["xyz", "E'", "abc"],
            "dynamic",
            {"tan-delta": 3},
            {"frequency": 0, "storage": 1, "tan-delta": 2},
        ),
        (["xyz", "E'", "abc"], "dynamic", {}, {"frequency": 0, "storage": 1, "loss": 2}),
    ],
)
def test_the_order_of_the_columns_only_fills_the_unknown_roles(texts, kind, named, positions):
    headings = [parse_heading(text) for text in texts]
    assert choose_columns(headings, kind, None, named).positions == positions
