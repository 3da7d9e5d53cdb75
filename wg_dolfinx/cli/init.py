"""The command `init`, which writes a case file to start from."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from wg_dolfinx.cases import examples
from wg_dolfinx.cli.status import do_once
from wg_dolfinx.errors import InputError

# The commented case file that is written if no example is named.
_STARTER_CASE = Path(examples.__file__).parents[1] / "example.toml"


def add_commands(subparsers: argparse._SubParsersAction) -> None:
    """Add `init` to the command line."""
    purpose = "write a commented case file, or a worked example, that is ready to run"
    parser = subparsers.add_parser("init", help=purpose, description=purpose.capitalize() + ".")
    parser.set_defaults(handler=_init)
    parser.add_argument(
        "path",
        nargs="?",
        type=Path,
        help="a .toml file, or a folder for case.toml (default: the present folder)",
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--example", metavar="NAME", help="a worked case, with its mesh and data")
    choice.add_argument("--list", action="store_true", help="name the worked cases")
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def _init(options: argparse.Namespace) -> None:
    if options.list:
        _list_examples()
        return

    path = options.path or Path()
    case_file = path if path.suffix.lower() == ".toml" else path / examples.CASE
    source_of = _files_to_write(case_file, options.example)
    do_once(lambda: _copy(source_of, force=options.force))  # Under mpiexec, rank 0 does it alone.

    written = ", ".join(str(target) for target in source_of)
    print(f"Wrote {written}. Next: wg-dolfinx run {shlex.quote(str(case_file))}")


def _list_examples() -> None:
    descriptions = examples.descriptions()
    width = max(len(name) for name in descriptions)
    for name, description in descriptions.items():
        print(f"{name.ljust(width)}  {description}")


def _files_to_write(case_file: Path, example: str | None) -> dict[Path, Path]:
    """Map each file to write to its source. A mesh and data go beside the case file."""
    if example is None:
        return {case_file: _STARTER_CASE}

    source_of = {}
    for source in examples.files_of(example):
        target = case_file if source.name == examples.CASE else case_file.with_name(source.name)
        source_of[target] = source
    return source_of


def _copy(source_of: dict[Path, Path], *, force: bool) -> None:
    """Copy the files. Without `force`, none is written if any of them exists."""
    try:
        for target in source_of:
            if target.exists() and not force:
                raise InputError(f"{target} exists. Give another name, or replace it with --force")
        for target, source in source_of.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
