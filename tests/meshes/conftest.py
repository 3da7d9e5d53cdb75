"""A fixture for tests that write a mesh file and may run on several ranks."""

import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def folder():
    """A folder of each rank's own. Only rank 0's files are read."""
    with tempfile.TemporaryDirectory() as path:
        yield Path(path)
