"""Iterative refinement, on a beam whose matrix is factored in single precision."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import linalg

from wg_dolfinx.solvers import round_off


class Beam:
    """A simply supported beam by finite differences, with a known deflection.

    Its matrix is the square of the second difference, so its condition number grows as the fourth
    power of the nodes. The residual is made from the curvature, in double precision.
    """

    def __init__(self, nodes):
        self.curvature = 2 * np.eye(nodes) - np.eye(nodes, k=1) - np.eye(nodes, k=-1)
        self.exact = np.sin(np.pi * np.arange(1, nodes + 1) / (nodes + 1))
        self.load = self.force(self.exact)
        self.factors = linalg.lu_factor((self.curvature @ self.curvature).astype(np.float32))
        self.corrector = round_off.VectorCorrector(MPI.COMM_SELF, self.correction)
        self.corrections = 0
        self.first = self.solve(self.load)

    def force(self, deflection):
        return self.curvature @ (self.curvature @ deflection)

    def solve(self, load):
        return linalg.lu_solve(self.factors, load.astype(np.float32)).astype(float)

    def correction(self, deflection):
        self.corrections += 1
        return self.solve(self.load - self.force(deflection))

    def error(self, deflection):
        return np.linalg.norm(deflection - self.exact) / np.linalg.norm(self.exact)

    def energy(self, deflection):
        return deflection @ self.force(deflection)


def test_a_trial_finds_the_error_of_one_solve():
    beam = Beam(40)
    solve_error = round_off.solve_error_by_trial(beam.corrector, beam.first)
    assert beam.error(beam.first) > 1e-6
    assert solve_error == pytest.approx(beam.error(beam.first), rel=0.1)


def test_scrambling_bounds_the_error_of_one_solve():
    beam = Beam(40)
    scrambled_energy = beam.energy(round_off.scrambled(beam.first))
    precision = np.finfo(np.float32).eps
    bound = round_off.solve_error_by_scrambling(
        beam.energy(beam.first), scrambled_energy, precision
    )
    assert beam.error(beam.first) < bound < 0.03


def test_a_motion_with_no_energy_has_no_solve_error():
    errors = round_off.solve_error_by_scrambling([0, 2], [1, 8], precision=0.5)
    assert errors.tolist() == [0, 2]
    assert round_off.error_after([3, 3, 3], [0.5, 2, np.nan]).tolist() == [1.5, 3, 3]


@pytest.mark.parametrize(("solve_error", "count"), [(0, 0), (1e-8, 0), (1e-5, 1), (2e-3, 2)])
def test_each_correction_multiplies_the_error_by_that_of_a_solve(solve_error, count):
    assert round_off.corrections_needed(solve_error) == count


def test_refinement_meets_the_tolerance_in_the_corrections_foretold():
    beam = Beam(40)
    solve_error = beam.error(beam.first)
    refined = round_off.refine(beam.corrector, beam.first, solve_error)
    assert beam.error(refined.solution) < round_off.TOLERANCE
    assert refined.error < round_off.TOLERANCE
    assert 0 < beam.corrections <= round_off.corrections_needed(solve_error)


def test_an_accurate_solve_is_left_alone():
    beam = Beam(40)
    assert round_off.refine(beam.corrector, beam.first, 1e-9).solution is beam.first
    assert beam.corrections == 0


def test_the_combination_converges_where_plain_corrections_diverge():
    # The solver takes the softest motion as four times too soft, so a correction triples its error.
    stiffness = np.array([1e-12, 1e-6, 1.0])
    mistaken = stiffness * [0.25, 1.01, 1]
    corrector = round_off.VectorCorrector(MPI.COMM_SELF, lambda x: stiffness * (1 - x) / mistaken)
    first = stiffness / mistaken

    solve_error = round_off.solve_error_by_trial(corrector, first)
    assert solve_error > 1
    assert round_off.can_refine(corrector, first, solve_error)
    assert round_off.refine(corrector, first, solve_error).solution == pytest.approx(1, rel=1e-7)


def test_corrections_that_are_all_noise_cannot_refine():
    rng = np.random.default_rng(0)
    corrector = round_off.VectorCorrector(MPI.COMM_SELF, lambda x: rng.normal(size=len(x)))
    assert not round_off.can_refine(corrector, np.ones(100), 1.0)
    assert not round_off.can_refine(corrector, np.ones(100), np.nan)
