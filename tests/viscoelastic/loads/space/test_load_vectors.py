"""The vectors of motions, of loads about an axis, and of loads that need a compiled form."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from loads_in_space import COMM, loaded, space_in

import wg_dolfinx as wg

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]


@pytest.mark.parametrize("radial", [False, True])
@pytest.mark.parametrize("role", ["displacement", "slip"])
def test_a_motion_is_projected_on_every_local_facet(role, radial):
    space = space_in(2)
    # The traces are linear, so their nodes are the facets' vertices.
    vertices = space._skeleton.mapping.facets.corners()  # (facet, vertex, axis)
    everywhere = np.ones(len(vertices), dtype=bool)

    _, loading = loaded(space, role, lambda x, t: x + ufl.perp(x), everywhere, radial=radial)
    projected = loading.vector(role, loading.sample(0), vertices.size).reshape(vertices.shape)

    x, y = np.moveaxis(vertices, 2, 0)
    exact = np.stack([x - y, y + x], axis=2)
    if radial:
        on_axis = (x < 1e-12).all(axis=1)
        exact[on_axis] = 0
    assert projected == pytest.approx(exact, abs=1e-12)


def test_a_narrow_motion_keeps_its_mean():
    def strip(x, t):
        return ufl.conditional(abs(x[0] - 0.6) < 0.01, x, 0 * x)

    assert loaded(space_in(2), "velocity", strip).total(time=0) == pytest.approx([0.012, 0.02])


def test_a_scalar_about_an_axis():
    space = space_in(2)
    action, loading = loaded(space, "body", lambda x, t: x[1], radial=True)

    resultant = loading.resultant(action, 0)
    assert resultant.extent == pytest.approx(math.pi)
    assert resultant.total == pytest.approx([math.pi / 2])

    # Against the test function x y, the integral is that of 2π x × y × x y.
    x, y, _ = space.cell_space(2).tabulate_dof_coordinates().T
    moments = loading.vector("body", loading.sample(0), len(x))
    assert COMM.allreduce(moments @ (x * y)) == pytest.approx(2 * math.pi / 9)


def test_a_gradient_takes_a_form_which_warns_of_narrow_parts():
    space = space_in(2)
    T = fem.Function(fem.functionspace(space.mesh, ("P", 1)))
    T.interpolate(lambda x: 3 * x[0])

    def exponential_load(growth):
        rate = fem.Constant(space.mesh, growth)

        def value(x, t):
            return ufl.exp(rate * x[1] * (1 + t) + rate * x[0]) * ufl.grad(T)

        return loaded(space, "body", value)

    exact = 6 * math.expm1(0.5) * math.expm1(1)
    assert exponential_load(0.5).total(time=1) == pytest.approx([exact, 0], abs=1e-6)
    with pytest.warns(wg.AccuracyWarning, match="fixed rule"):
        exponential_load(-100.0)
