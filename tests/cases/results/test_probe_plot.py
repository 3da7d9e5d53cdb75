"""probes.png shows jumps, units and a readable time axis."""

from itertools import pairwise

import numpy as np
import pytest

from wg_dolfinx.cases.results.probe_plot import draw_probes


def record(time, value=1.0):
    return {"time": time, "probes": {"a": [value] * 9}}


def test_a_jump_is_upright_and_only_output_times_are_marked():
    records = [record(0, 1), record(2, 0.5) | {"jumps": [record(1.5, 3), record(1.5, 1)]}]
    panels = draw_probes(records, 2, {"length": "mm", "stress": "MPa", "time": "h"}).axes
    (line,) = panels[0].lines
    assert line.get_xydata().tolist() == [[0, 1], [1.5, 3], [1.5, 1], [2, 0.5]]
    assert line.get_markevery().tolist() == [True, False, False, True]
    found = panels[0].get_title(), panels[-1].get_title(), panels[-1].get_xlabel()
    assert found == ("displacement x (mm)", "stress xy (MPa)", "time (h)")


@pytest.mark.parametrize(("first", "last"), [(0.1, 3e4), (0.9, 95), (1e-14, 1e14), (3e-3, 7e7)])
def test_labels_keep_apart_on_a_logarithmic_axis(first, last):
    figure = draw_probes([*map(record, [0, *np.geomspace(first, last, 13)])], 2, {})
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[-1].get_xticklabels()]
    assert figure.axes[-1].get_xscale() == "symlog"
    assert len(boxes) >= 4
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 5
