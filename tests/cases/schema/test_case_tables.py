"""The rules of a case's tables, and the messages when they are broken.

The fixture `read` gives a block on rollers under pressure, with some of its tables replaced.
"""

import numpy as np
import pytest
from block_case import TIME

from wg_dolfinx.errors import InputError

# The starts of two materials. A test adds keys, and closes the brace.
FLUID = "material = { mu = 1, bulk = 2, viscosity = 3, relaxes = 'shear', "
SOLID = "material = { mu = 1, bulk = 2, "


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("mesh = { grid = { x = [0, 1], y = [0, 1] }, divisions = [1, 1] }", "divisions = { x ="),
        ("mesh = { grid = { x = [0, 1], y = [1, 0] } }", "mesh.grid.y: .*must rise"),
        (
            "mesh.grid = { x = [0, 1], y = [0, 1] }\nmesh.divisions = { x = [1, 2], y = 1 }",
            "1 layer",
        ),
        ("mesh = { box = [[0, 0], [1, 1]], divisions = { x = 1, y = 1 } }", "a list of 2"),
        ("material = { mu = 1, nu = 0.51 }", "at most 0.5"),
        (FLUID + "moduli = 'long term' }", "no long-term shear modulus"),
        (FLUID + "kelvin = { mu = 1 } }", r"kelvin\[1\].viscosity: is required"),
        (SOLID + "prony = { time = 1 }, kelvin = { mu = 1, viscosity = 1 } }", "conflict"),
        (SOLID + "power_law = { rate = 1, stress = 1, exponent = 0.5 } }", "at least 1"),
        (SOLID + "wlf = { reference = 1, c1 = 1, c2 = 1 } }", "nothing to shift"),
        ("boundary = { pressure = 1 }", "needs one of on, at"),
        ("boundary = { at = [0, 0], pressure = 1 }", "at takes a displacement or a force"),
        ("boundary = { at = 0.5, force = [0, 1] }", "at: must be a point"),
        ("boundary = { at = 'tip', displacement = { normal = 0 } }", "no normal"),
        ("boundary = { on = 1, force = [0, 'x'] }", "force is a total"),
        ("boundary = { on = 1, spring = { x = -1 } }", r"\[1\].spring.x: must be positive"),
        ("boundary = { on = 1, spring = 't' }", "spring: cannot depend on t"),
        ("boundary = { on = 1, spring = 1, amplitude = [[0, 1]] }", "no amplitude"),
        ("fault = { on = 1, slip = [1, 0] }", r"fault\[1\]: a vector slip needs side"),
        ("fault = { on = 1, slip = { reverse = 1 }, side = [0, 1] }", "needs no side"),
        ("fault = { on = 1, slip = { revers = 1 } }", "slip: .*Did you mean 'reverse'"),
        ("buoyancy = { gravity = [0, -1] }", r"material\[1\].density: is required"),
        ("temperature = { value = -20 }", 'absolute zero.*temperature = "degC"'),
        ("time = { end = 1, step = 1, max_step = 1 }", "step and max_step conflict"),
        ("time = { end = 1, tolerance = 0.1, max_step = 1e-9 }", "max_step.*limit"),
        ("output = { every = 1 }", r"output.every: this case has no \[time\]"),
        (TIME + "output.times = { from = 11, per_decade = 1 }", "11 is not between"),
        (TIME + "output.times = { from = 1e-300, per_decade = 1000 }", "limit"),
        (TIME + "output.times = { per_decade = 1 }", "output.times.from: is required"),
        (TIME + "frequency.values = 1", "time and frequency conflict"),
        ("frequency = { from = 1, to = 2 }", "all of from, to and per_decade"),
        ("frequency = { from = 2, to = 1, per_decade = 1 }", "is below"),
        ("frequency.values = 1\nload.body_force = [0, 't']", r"body_force\[2\]: must not vary"),
        (
            SOLID + "power_law = { rate = 1, stress = 1, exponent = 3 } }\nfrequency.values = 1",
            r"material\[1\].power_law: is not linear",
        ),
        ("solver.method = 'iterate'", "Did you mean 'iterative'"),
        ("data.sin = 'snow.csv'", "data: sin: cannot be a name"),
        ("data.ice = 'snow.csv'", "no column 'ice'"),
        ("data.snow = { file = 'snow.csv', outside = 'zero' }", "data.snow.outside: must be"),
        ("data.snow = { file = 'snow.csv', checksum = '0' }", "does not match"),
        ("data.snow = 'snow.csv'\nmaterial = { E = 'snow', nu = 0 }", "on t, but the data 'snow'"),
        ("data.depth = 'depth.csv'\nmaterial = { E = 'depth', nu = 0 }", "E: .*needs .* stress"),
        ("data.depth = 'depth.csv'\nmaterial = { E = 'dept', nu = 0 }", "Did you mean 'depth'"),
        ("data.depth = 'depth.csv'\ntime = { end = 'depth', step = 1 }", "must be a number"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_mistake_is_named(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(changes)


def test_logarithmic_times_and_frequencies_end_exactly(read):
    times = read(TIME + "output.times = { from = 0.001, per_decade = 2 }").output_times
    assert times[1::2] == [0.001, 0.01, 0.1, 1, 10]
    assert times == pytest.approx([0, *np.geomspace(0.001, 10, 9)], rel=1e-14)

    assert read(TIME + "output.times = { from = 3, per_decade = 1 }").output_times == [0, 3, 10]
    assert read(TIME + "output.times = { from = 10, per_decade = 1 }").output_times == [0, 10]

    sweep = read("frequency = { from = '10 mHz', to = 2, per_decade = 1 }").frequency
    assert sweep.frequencies == [0.01, 0.1, 1, 2]
