"""The problems that every side solves, written once for UFL and for NGSolve."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from types import ModuleType
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.harness import Figures, step_ms

DT = 1e-3
# (mu, lam, relaxation time) of the paper's material, and of the second one, at x > 0.5.
FIRST, SECOND = (1.0, 1.0, 1.0), (10.0, 5.0, 0.1)


@dataclass(frozen=True)
class Work:
    """The paper's scheme in the clamped unit square or cube, with the stabiliser 2 M.

    The load is that of the paper's sine example. With `general`, the mesh is unstructured, there
    are two materials, and the load moves.
    """

    dim: int
    k: int
    M: int
    steps: int
    general: bool = False

    def __str__(self) -> str:
        size = f"{2 * self.M**2:,} unstructured cells" if self.general else f"M = {self.M}"
        return f"{self.dim}D, k = {self.k}, {size}"

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and simplices."""
        shape = (self.M + 1,) * self.dim
        grid = np.indices(shape).reshape(self.dim, -1).T
        if self.general:
            inner = ((grid > 0) & (grid < self.M)).all(axis=1, keepdims=True)
            points = grid + inner * np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)
            return points / self.M, Delaunay(points).simplices.astype(np.int64)
        origins = np.flatnonzero((grid < self.M).all(axis=1))
        strides = (self.M + 1) ** np.arange(self.dim)
        paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
        return grid / self.M, (origins[:, None, None] + paths).reshape(-1, self.dim + 1)


WORKS = {
    "A": Work(2, 2, 32, steps=400),
    "B": Work(2, 1, 128, steps=40),
    "C": Work(3, 1, 10, steps=20),
    "D": Work(2, 2, 100, steps=20, general=True),
}


def chosen(name: str, tiny: bool) -> Work:
    """One of the works, or a tiny version that has the same forms."""
    return replace(WORKS[name], M=2, steps=5) if tiny else WORKS[name]


def measured(
    start: float, step: Callable[[], object], answer: Callable[[], float], steps: int
) -> Figures:
    """Set-up ends with the first step, the fifth gives the answer, and later ones are timed."""
    step()
    setup = perf_counter() - start
    for _ in range(4):
        step()
    return {"setup_s": setup, "answer": answer(), "step_ms": step_ms(step, steps)}


def sine_profile(library: ModuleType, x: Sequence[Any]) -> Any:
    """Each component of U, where v = exp(-t) U and σ = t exp(-t) C ε(U)."""
    return math.prod(library.sin(math.pi * coordinate) for coordinate in x)


def moving_force(library: ModuleType, x: Sequence[Any], t: Any) -> list[Any]:
    """A bump that grows, and crosses from one material into the other."""
    return [0, -10 * t * library.exp(-50 * ((x[0] - 0.25 - 5 * t) ** 2 + (x[1] - 0.5) ** 2))]
