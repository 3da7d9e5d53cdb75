"""The tables of a case become the right problem on its mesh.

The fixture `read` gives a block on rollers under pressure, with some of its tables replaced.
"""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from block_case import COMM, mesh_of, simulate

from wg_dolfinx.cases.schema.model import Model
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.errors import InputError, warn


@pytest.mark.parallel
def test_a_static_case_on_a_graded_box_gives_the_elastic_response(read):
    case = read(
        "mesh.grid = { x = [0, 0.5, 2], y = [0, 1] }\nmesh.divisions = { x = 2, y = [2] }\n"
        "output.probes = { corner = [2, 1] }"
    )
    assert (case.end, case.output_times, case.stepping) == (0, [0], {})

    with simulate(case) as simulation:
        assert simulation.named_mesh.num_cells == 16
        record = simulation.record(0.0)

    # In plane strain, a pressure p gives the strains p / (2 mu) * (nu, nu - 1).
    strain = 3 / (2 * 4) * np.array([0.25, -0.75])
    assert record["probes"]["corner"][:2] == pytest.approx(strain * [2, 1], abs=1e-10)
    assert record["reactions"]["ymin"] == pytest.approx([0, 6], abs=1e-10)


def test_an_axisymmetric_mesh_sets_the_model(read):
    mesh = replace(mesh_of(read()), axisymmetric=True)
    assert read().on_mesh(mesh).model.plane == "axisymmetric"
    with pytest.raises(InputError, match=r"model\.plane: the mesh has axisymmetric elements"):
        Simulation(read("model.plane = 'strain'"), mesh)


def test_doubts_are_gathered_once_and_other_warnings_pass(read, monkeypatch):
    monkeypatch.setattr(Model, "translate", lambda *_: warn(COMM, "in the set-up"))
    case = read()
    simulation = Simulation(case, replace(mesh_of(case), warnings=["in the mesh"]))

    with (
        simulation.problem,
        pytest.warns(RuntimeWarning) as passed,
        simulation.collecting_warnings(),
    ):
        for message in "in a step", "in the set-up", "in a step":
            warn(COMM, message)
        warnings.warn("another", RuntimeWarning, stacklevel=1)

    assert simulation.warnings == ["in the mesh", "in the set-up", "in a step"]
    assert [str(warning.message) for warning in passed] == ["another"]
