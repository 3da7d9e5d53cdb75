"""The set-up says what a machine lacks, and a wheel holds every file of the package."""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("settings", "machine", "remedy"),
    [
        ({"CC": "no-such-compiler"}, "Linux x86_64", "apt install gcc"),
        ({"PYTHON": "no-such-python"}, "Linux x86_64", "uv python install"),
        ({"PYTHON": "no-such-python"}, "Darwin arm64", "conda or Spack"),
    ],
)
def test_a_missing_tool_gets_one_line_and_no_venv(settings, machine, remedy, tmp_path):
    tools = shutil.copytree(ROOT / "tools", tmp_path / "tools")
    (tools / "uname").write_text(f"#!/bin/sh\necho {machine}\n")
    (tools / "uname").chmod(0o755)
    env = os.environ | settings | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["sh", tools / "make_venv.sh"], env=env, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert remedy in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_every_data_file_is_packaged():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    data = project["tool"]["setuptools"]["package-data"]
    patterns = ["*.py", "__pycache__/*", *data.pop("*")]
    patterns += [f"{name.replace('.', '/')}/{each}" for name in data for each in data[name]]
    files = [path for path in (ROOT / "wg_dolfinx").rglob("[!.]*") if path.is_file()]
    assert [path for path in files if not any(map(path.match, patterns))] == []


def test_the_image_gets_every_folder_of_the_package():
    rules = (ROOT / ".dockerignore").read_text("utf-8").split()
    folders = [path.parent.relative_to(ROOT) for path in ROOT.glob("wg_dolfinx/**/__init__.py")]
    anywhere = [rule.removeprefix("**/") for rule in rules if rule.startswith("**/")]
    left_out = [folder for folder in folders if any(map(folder.match, anywhere))]
    assert [folder for folder in left_out if f"!{folder}" not in rules] == []
