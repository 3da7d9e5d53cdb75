"""The worked cases that `wg-dolfinx init --example NAME` writes.

Each is a folder here, with `case.toml` and its mesh and data. The first line of `case.toml` is a
comment that describes it. A new example needs its folder, and a check in `test_small_forms.py`.
"""

from __future__ import annotations

from pathlib import Path

from wg_dolfinx.errors import InputError

CASE = "case.toml"
_HOME = Path(__file__).parent


def descriptions() -> dict[str, str]:
    """List the examples.

    Returns:
        A line about each, by name, in alphabetical order.

    Example:
        >>> descriptions()["tube"]
        'A long polymer tube swells under a constant internal pressure.'
    """
    by_name = {}
    for case_file in sorted(_HOME.glob(f"*/{CASE}")):
        first_line = case_file.read_text("utf-8").partition("\n")[0]
        by_name[case_file.parent.name] = first_line.lstrip("# ")
    return by_name


def files_of(name: str) -> list[Path]:
    """Find an example's files.

    Args:
        name: One of the names in `descriptions`.

    Returns:
        Its case file, mesh and data.

    Raises:
        InputError: If there is no such example.
    """
    names = descriptions()
    if name not in names:
        raise InputError(f"there is no example {name!r}. Choose from {', '.join(names)}")
    return sorted(path for path in (_HOME / name).iterdir() if path.is_file())
