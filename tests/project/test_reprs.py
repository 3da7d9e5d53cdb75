"""Public objects show themselves in a line, which one rank may ask for alone."""

import pkgutil
import runpy
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.meshes.boxes import box

WORLD = MPI.COMM_WORLD
SITE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "site" / "conf.py"))
PUBLIC = [f"wg_dolfinx:{name}" for name in wg.__all__] + SITE["returned_classes"]


def test_no_public_class_shows_its_address():
    classes = [item for item in map(pkgutil.resolve_name, PUBLIC) if isinstance(item, type)]
    assert wg.WeakSpace in classes
    assert [each.__name__ for each in classes if each.__repr__ is object.__repr__] == []


@pytest.mark.parallel
def test_meshes_and_spaces():
    named = box(WORLD, [[0, 0], [1, 1]], 3)
    polygons = wg.box_mesh(WORLD, [[0, 0], [1, 1]], 2)
    V = wg.WeakSpace(polygons, 2, shape=(2,))
    if WORLD.rank != 0:
        return

    assert repr(named) == "<NamedMesh: 18 cells in 2D; boundaries 'xmin', 'xmax', 'ymin', 'ymax'>"
    assert repr(named.boundaries["xmin"]) == "<Group 'xmin': 3 facets>"
    ending = "4 cells>" if WORLD.size == 1 else "on this rank>"
    assert repr(polygons).startswith("<PolytopalMesh of polygons: ")
    assert repr(polygons).endswith(ending)
    assert repr(V) == (
        "<WeakSpace on polytopes in 2D: degree=2, shape=(2,), trace_degree=1, gradient_degree=1>"
    )


def test_data_and_files(tmp_path):
    snow = wg.Grid({"t": [0, 5], "x": np.arange(1000)}, np.ones((2, 1000)), name="snow")
    assert repr(snow) == "<Grid 'snow': 1000 x from 0 to 999, 2 t from 0 to 5>"
    alps = wg.Coordinates(origin=(10, 46), length="km", section=30)
    assert repr(alps) == "Coordinates(origin=(10.0, 46.0), length='km', section=30)"

    path = str(tmp_path / "s.pvd")
    series = wg.TimeSeries(wg.box_mesh(MPI.COMM_SELF, [[0, 0], [1, 1]], 1), path)
    assert repr(series) == f"<TimeSeries {path!r}, empty>"
    series.write(2.5, {"one": 1})
    assert repr(series) == f"<TimeSeries {path!r}, up to time 2.5>"


@pytest.mark.thorough
def test_a_fit_and_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    t = np.geomspace(0.01, 100, 20)
    fit = wg.fit_prony({"t [s]": t, "E [MPa]": 100 + 900 * np.exp(-t)}, nu=0.45)
    assert repr(fit).startswith("<PronyFit: young modulus 1000 MPa, 1 term, misfit ")
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")
    assert not list(tmp_path.iterdir())


@pytest.mark.thorough
@pytest.mark.parallel
def test_condensed_problems_before_and_after_closing():
    V = wg.WeakSpace(box(WORLD, [[0, 0], [1, 1]], 1).mesh, 0)
    W = ufl.MixedFunctionSpace(V.cell, V.trace)
    w = ufl.TestFunctions(W)
    u = [fem.Function(V.cell), fem.Function(V.trace)]
    a = V.stabiliser(ufl.TrialFunctions(W), w)
    options = {"entity_maps": V.entity_maps, "petsc_options_prefix": "p_"}
    fields = "'p_': local fields [0], global fields [1]"

    for problem in [
        wg.CondensedProblem(a, w[0] * V.dx, **options),
        wg.CondensedNonlinearProblem(V.stabiliser(u, w), u, J=a, **options),
    ]:
        name = type(problem).__name__
        with problem:
            if WORLD.rank == 0:
                assert repr(problem) == f"<{name} {fields}, 0 factorisations>"
        assert repr(problem) == f"<{name} {fields}, closed>"
