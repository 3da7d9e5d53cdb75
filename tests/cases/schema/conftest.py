"""The fixture with which the tests of the tables read variants of one small case."""

import tomllib

import pytest
from block_case import BLOCK, SNOW

from wg_dolfinx.cases.setup.reading import validate_case


@pytest.fixture
def read(tmp_path):
    """A function that reads the case `BLOCK`, in a folder with three data files."""
    (tmp_path / "snow.csv").write_text(SNOW)
    (tmp_path / "depth.csv").write_text("x,z,depth (m)\n0,0,0.5\n2,0,0.5\n")
    (tmp_path / "mu.csv").write_text("y;mu\n0;4\n1;4\n")

    def read_block(changes="", pressure=None):
        """`changes` is TOML that replaces whole tables. `pressure` replaces that on the top."""
        tables = tomllib.loads(BLOCK)
        if pressure:
            tables["boundary"][2]["pressure"] = pressure
        return validate_case(tables | tomllib.loads(changes), tmp_path)

    return read_block
