"""The manual's Python runs, and its commands and links lead somewhere."""

import re
import runpy
import textwrap
from pathlib import Path

import pytest

from wg_dolfinx import cli
from wg_dolfinx.cases import examples

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
PYTHON_BLOCK = re.compile(r"^ *```python\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
INIT = re.compile(r"^wg-dolfinx (init .*)", re.MULTILINE)
ANY_CODE = re.compile(r"```.*?```|`[^`]*`", re.DOTALL)


def python_blocks(page):
    return [textwrap.dedent(block) for block in PYTHON_BLOCK.findall(page.read_text("utf-8"))]


@pytest.fixture(params=[*filter(python_blocks, PAGES)], ids=lambda path: path.name)
def script(request, tmp_path):
    """The Python blocks of one page, in order, as a file."""
    path = tmp_path / "page.py"
    path.write_text("\n".join(python_blocks(request.param)), "utf-8")
    return path


def test_python_blocks_run_in_order(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.thorough
def test_python_blocks_run_in_a_fresh_process(script, run_python, tmp_path):
    done = run_python(script, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if INIT.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_page_runs_the_case_that_it_wrote(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    for command in INIT.findall(text):
        assert cli.main(command.split()) == 0
    cases = re.findall(r"wg-dolfinx (?:check|run) (\S+\.toml)", text)
    assert cases
    assert [case for case in cases if not Path(case).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_local_links_exist(page):
    prose = ANY_CODE.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", examples.descriptions())
def test_an_example_has_a_page_with_a_picture_its_case_and_a_check(name):
    lines = (ROOT / "docs" / "examples" / f"{name}.md").read_text("utf-8").splitlines()
    assert any(line.startswith("![") for line in lines)
    assert f"[case.toml](../../wg_dolfinx/cases/examples/{name}/case.toml)" in lines
    assert any(line.startswith("## The check") for line in lines)
