"""Cut a load's cells or facets along every surface on which the load jumps or bends.

There are two kinds of such surface:

- A *front* follows from the load's expression, as the circle does from `x² + y² < 1`. It may stand
  still, or move in time.
- A *locator* is a user's Python function that tells which points are inside a region. The load
  jumps at the region's edge. In the expression, a locator appears as an `Indicator`.

The result is a `Division`: small simplices, the *pieces*, within each of which the load is smooth.
"""

from __future__ import annotations

from dataclasses import replace

from wg_dolfinx.errors import collective, named
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.lookup import Indicator
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.front_cuts import along_front
from wg_dolfinx.viscoelastic.loads.space.locator_cuts import along_locator


class Cutter:
    """Cuts for one load. It keeps the cuts that stand still, so make a new one if the load changes.

    Args:
        name: What messages call the load.
        domain: Its cells or facets.
        program: Its expression, as a list of `operations`, each an `operator` on earlier results.
    """

    def __init__(self, name: str, domain: Domain, program: Program) -> None:
        self._name = name
        self._domain = domain
        self._program = program

        # A front in time alone, as of `t > 1`, is no surface.
        fronts = [front for front in fronts_of(program) if front.in_space(program)]
        self._standing_fronts = [front for front in fronts if not front.in_time(program)]
        self._moving_fronts = [front for front in fronts if front.in_time(program)]

        # The cuts along all that stands still, by straying factor.
        self._standing_divisions: dict[float, Division] = {}

    def cut(
        self, time: float, straying_factor: float, straying_factor_if_moving: float
    ) -> Division:
        """This rank's cells or facets, cut along all surfaces. Collective.

        Turn NumPy's warnings off first, since this evaluates the user's expression.

        Args:
            time: The time, which says where the moving fronts are.
            straying_factor: A factor on how far a front that stands still may stray from flat
                within a piece. A smaller one gives a finer cut.
            straying_factor_if_moving: The same for the fronts that move.
        """
        if straying_factor not in self._standing_divisions:
            self._standing_divisions[straying_factor] = self._cut_standing(straying_factor)
        standing = self._standing_divisions[straying_factor]

        # A division carries the time and the factor that its next cuts use. Cutting gives a new
        # division, so the kept one stays as it is.
        division = replace(standing, time=time, straying_factor=straying_factor_if_moving)
        for front in self._moving_fronts:
            division = along_front(division, front)
        return division

    def _cut_standing(self, straying_factor: float) -> Division:
        """The cells or facets, cut along the locators and the fronts that stand still."""
        uncut = self._domain.whole  # Each cell or facet as a single piece.
        division = Division(self._domain, self._program, uncut, straying_factor=straying_factor)

        # A user's locator may fail on one rank alone. All ranks then raise, with the load's name.
        with named(self._name), collective(self._domain.comm):
            for operation in self._program.operations:
                if isinstance(operation.operator, Indicator):
                    division = along_locator(division, operation)
            for front in self._standing_fronts:
                division = along_front(division, front)
        return division
