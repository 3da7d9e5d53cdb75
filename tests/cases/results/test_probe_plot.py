"""probes.png shows jumps, units and a readable time axis."""

from itertools import pairwise

import numpy as np
import pytest

from wg_dolfinx.cases.results.probe_plot import draw_probes


def record(time, value=1.0):
    """The results of one time: a single probe, whose nine columns all have this value."""
    return {"time": time, "probes": {"a": [value] * 9}}


def test_a_jump_is_upright_and_only_output_times_are_marked():
    before_and_after_jump = [record(1.5, value=3), record(1.5, value=1)]
    records = [record(0, value=1), record(2, value=0.5) | {"jumps": before_and_after_jump}]
    panels = draw_probes(records, dim=2, units={"length": "mm", "stress": "MPa", "time": "h"}).axes

    (line,) = panels[0].lines
    assert line.get_xydata().tolist() == [[0, 1], [1.5, 3], [1.5, 1], [2, 0.5]]
    assert line.get_markevery().tolist() == [True, False, False, True]
    assert panels[0].get_title() == "displacement x (mm)"
    assert panels[-1].get_title() == "stress xy (MPa)"
    assert panels[-1].get_xlabel() == "time (h)"


@pytest.mark.parametrize(("first", "last"), [(0.1, 3e4), (0.9, 95), (1e-14, 1e14), (3e-3, 7e7)])
def test_labels_keep_apart_on_a_logarithmic_axis(first, last):
    times = [0, *np.geomspace(first, last, 13)]
    figure = draw_probes([record(time) for time in times], dim=2, units={})
    figure.draw_without_rendering()
    panel = figure.axes[-1]
    assert panel.get_xscale() == "symlog"

    boxes = [label.get_window_extent() for label in panel.get_xticklabels()]
    gaps_in_pixels = [right.x0 - left.x1 for left, right in pairwise(boxes)]
    assert len(boxes) >= 4
    assert min(gaps_in_pixels) > 5
