"""Finished runs on disk, in one small file each, so that ranks never share a file.

A file holds a result and its *key*: the run's options, and fingerprints of the code that ran it
and of any mesh file.
"""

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
# A file's name ends in this many digits of its key's hash.
_DIGITS_IN_A_NAME = 12


@functools.cache
def _code_fingerprint() -> str:
    """A hash of DOLFINx's version, PETSc's options and our source, which all affect a result."""
    digest = hashlib.sha256(f"{dolfinx.__version__} {os.getenv('PETSC_OPTIONS')}".encode())
    package = Path(__file__).parents[1]
    for source in sorted(package.rglob("*.py")):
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
        """Keep the result of a run."""
        content = _key(run) | {"result": asdict(result)}
        self.folder.mkdir(parents=True, exist_ok=True)
        replace_file(self._path(run), json.dumps(content, indent=1).encode())

    def load(self, run: StudyRun) -> Result | None:
        """The result of a run. It is None if there is none, or if its file is damaged."""
        key = _key(run)
        try:
            content = json.loads(self._path(run).read_bytes())
            result = Result(**content.pop("result"))
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
        # What is left of the content is the key that the result was saved under.
        return result if content == key else None

    def _path(self, run: StudyRun) -> Path:
        digest = hashlib.sha256(json.dumps(_key(run)).encode()).hexdigest()[:_DIGITS_IN_A_NAME]
        mesh = f"M{run.M}" if run.mesh is None else f"cells{run.mesh.num_cells}"
        return self.folder / f"{run.solution_name}-k{run.k}-{mesh}-{digest}.json"


def _key(run: StudyRun) -> dict[str, object]:
    options = run.options
    if run.mesh is not None:
        del options["h"]  # Its last digits depend on the number of ranks.
        options["fingerprint"] = run.mesh.fingerprint
    return {"format": _FORMAT, "code": _code_fingerprint(), "run": options}
