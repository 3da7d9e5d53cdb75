"""The command `init`."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import Any

from wg_dolfinx.cases import examples
from wg_dolfinx.cli.status import world
from wg_dolfinx.errors import InputError, on_first_rank

_STARTER = Path(examples.__file__).parents[1] / "example.toml"


def add_commands(subparsers: Any) -> None:
    """Add `init` to the command line.

    Args:
        subparsers: What `ArgumentParser.add_subparsers` returned.
    """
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


def _init(args: argparse.Namespace) -> None:
    if args.list:
        lines = examples.descriptions()
        for name, line in lines.items():
            print(f"{name:<{max(map(len, lines))}}  {line}")
        return
    path = args.path or Path()
    case = path if path.suffix.lower() == ".toml" else path / examples.CASE
    sources = {case: _STARTER}
    if args.example is not None:
        sources = {
            case if file.name == examples.CASE else case.with_name(file.name): file
            for file in examples.files_of(args.example)
        }
    if (comm := world()) is None:
        _copy(sources, force=args.force)
    else:
        on_first_rank(comm, lambda: _copy(sources, force=args.force))
    print(f"Wrote {', '.join(map(str, sources))}. Next: wg-dolfinx run {shlex.quote(str(case))}")


def _copy(sources: dict[Path, Path], *, force: bool) -> None:
    try:
        for target in sources:
            if target.exists() and not force:
                raise InputError(f"{target} exists. Give another name, or replace it with --force")
        for target, source in sources.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
