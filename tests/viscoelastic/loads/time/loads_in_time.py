"""Pulses, and single loads on the top of the unit square, for the tests of loads in time.

A pulse is a function of s: the time from its peak, in units of its width.
"""

import math

import ufl
from bodies import side, unit_box
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.loading import Loading

MESH = unit_box(2, 2)
SPACE = wg.WeakSpace(MESH, 2, shape=(2,))


def bell(s):
    return ufl.exp(-(s**2))


def hat(s):
    return ufl.max_value(0, 1 - abs(s))


def box(s):
    return ufl.conditional(s**2 < 1, 1, 0)


def arch(s):
    return ufl.max_value(0, 1 - s * s)


def smooth_box(s):
    return ufl.tanh(s + 1) - ufl.tanh(s - 1)


def rational(s):
    return 1 / (1 + s**6)


# The integral of each pulse over all s.
INTEGRALS = {
    bell: math.sqrt(math.pi),
    hat: 1,
    box: 2,
    arch: 4 / 3,
    smooth_box: 4,
    rational: 2 * math.pi / 3,
}
PULSES = list(INTEGRALS)


def loading_of(load, amplitude=None):
    """A traction along x on the top, whose size is a function `load` of x and t."""
    t = fem.Constant(MESH, 0.0)
    top = SPACE._skeleton.facets_in(side(1, 1))
    value = ufl.as_vector([load(ufl.SpatialCoordinate(MESH), t), 0])
    action = Action("It", "traction", top, value, amplitude, axes=(0,))
    return Loading(SPACE, SPACE._skeleton.mapping, [action], t)
