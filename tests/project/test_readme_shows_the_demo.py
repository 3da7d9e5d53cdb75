"""The lines of UFL that the README shows are those that the paper's demo runs."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_line_stands_in_the_demo_in_the_same_order():
    (excerpt,) = re.findall(r"```py\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    shown = [line for line in excerpt.splitlines() if line]
    demo = (ROOT / "demos" / "demo_paper.py").read_text("utf-8").splitlines()
    assert shown
    assert [line for line in demo if line in shown] == shown
