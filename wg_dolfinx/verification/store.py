"""Finished runs on disk, one small file each, so that ranks never share a file."""

from __future__ import annotations

import functools
import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path

import dolfinx

from wg_dolfinx.storage import replace_file
from wg_dolfinx.verification.run import Result, StudyRun

_FORMAT = 1


@functools.cache
def _code_fingerprint() -> str:
    """Changes with anything but the run's options that could change a result."""
    digest = hashlib.sha256(f"{dolfinx.__version__} {os.getenv('PETSC_OPTIONS')}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class Store:
    """A folder of results, which are found again only by the same options and the same code.

    Args:
        folder: Where they are kept. It is made at the first save.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def save(self, run: StudyRun, result: Result) -> None:
        """Keep a result.

        Args:
            run: The run's options.
            result: What it gave.
        """
        key, path = self._locate(run)
        self.folder.mkdir(parents=True, exist_ok=True)
        replace_file(path, json.dumps({**key, "result": asdict(result)}, indent=1).encode())

    def load(self, run: StudyRun) -> Result | None:
        """Look for a result.

        Args:
            run: The run's options.

        Returns:
            The result; None if there is none, or its file is damaged.
        """
        key, path = self._locate(run)
        try:
            record = json.loads(path.read_bytes())
            result = Result(**record.pop("result"))
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
        return result if record == key else None

    def _locate(self, run: StudyRun) -> tuple[dict[str, object], Path]:
        key = {"format": _FORMAT, "code": _code_fingerprint(), "run": asdict(run)}
        digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:12]
        return key, self.folder / f"{run.example}-k{run.k}-M{run.M}-{digest}.json"
