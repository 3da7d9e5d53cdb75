"""How much memory a run will need, from sizes that are known before it starts.

Arrays are counted where they can be. The numbers of working copies were fitted to the peaks of
whole runs of `wg-dolfinx run`. `Demand.bytes` is the estimate:

    peak = libraries + mesh + cell operators + kept systems + states + max(solver's set-up, output)

- A *state* is the displacement and the stresses at one time. A material is one or more *arms* side
  by side, each a spring and a dashpot in series, and each arm has stresses of its own.
- A *system* is what solves time steps of one size. It has the *cell factors*, which eliminate the
  unknowns inside the cells, and a solver for those on facets. A `Work` holds that solver's sizes.

The run itself obeys two limits from here, `steps_kept` and `SPACE_BYTES`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from wg_dolfinx.solvers.trace.choice import choose_solver, fold_limit
from wg_dolfinx.solvers.trace.footprint import set_up_bytes, solver_bytes
from wg_dolfinx.solvers.trace.work import Work

# A *reduced response* follows a long run, or a range of frequencies, in a small space of states.
# It keeps about this many bytes at most, over all ranks.
SPACE_BYTES = 5e8

_FLOAT_BYTES = 8
# Python, DOLFINx, PETSc and Numba take this on each rank.
_LIBRARY_BYTES = 3.3e8
# DOLFINx's meshes and maps take this for each simplex, times the dimension.
_TOPOLOGY_BYTES = 450
# The output holds so many scalar fields of the stress's degree.
_OUTPUT_FIELDS = 24

# Each size of step has a system of its own. So many are kept for reuse, within so many bytes.
_MOST_SYSTEMS_KEPT = 6
_MOST_BYTES_OF_SYSTEMS = 6e8
# A system is taken to need this many times the memory of its cells' factors.
_SYSTEM_PER_CELL_FACTORS = 5

# With a tolerance, each size of step is taken to be this many times the last.
_STEP_GROWTH = 4
# The ratio of the longest step to the shortest is taken as `Demand.span`, kept within these bounds.
_LEAST_STEP_RANGE = 2
_MOST_STEP_RANGE = 1e3
# With a tolerance, each size of step serves about so many solves.
_SOLVES_WITH_TOLERANCE = 30

# Every run holds so many states. A tolerance or Newton's method adds so many more.
_BASIC_STATES = 4
_ADAPTIVE_STATES = 11
# A reduced response holds about so many, each counted with the arms' stresses twice.
_REDUCED_STATES = 40
# A run in time is expected to use a reduced response only if its `Demand.span` exceeds this.
_LEAST_REDUCED_SPAN = 10


def steps_kept(cell_bytes: float) -> int:
    """How many systems are kept for reuse, if the cells' factors of one take this much."""
    system_bytes = _SYSTEM_PER_CELL_FACTORS * cell_bytes + 1  # The 1 keeps it above 0.
    num_that_fit = int(_MOST_BYTES_OF_SYSTEMS // system_bytes)
    return min(max(num_that_fit, 1), _MOST_SYSTEMS_KEPT)


@dataclass(frozen=True)
class Demand:
    """What the memory of a run depends on. Counts and bytes are over all ranks.

    Attributes:
        dim: The dimension of the mesh.
        degree: The polynomial degree of the stress.
        cells: How many cells there are. A polytope is one.
        facets: How many facets lie between cells or on the boundary.
        simplices: How many simplices the cells are made of, if they are polytopes.
        ranks: How many ranks share the run.
        arms: The most relaxation times that a material has, with one for what never relaxes.
        steps: The number of fixed steps, which is 0 for a static solve. `None` means that a
            tolerance chooses the steps.
        span: The length of the run, divided by the shortest time that matters in it: a relaxation
            time, or the gap between outputs.
        frequencies: Whether the run finds a frequency response.
        nonlinear: Whether its steps take Newton's method.
        bulk_ratio: The largest ratio of bulk to shear modulus over a step.
        method: The solver's method: "auto", "direct" or "iterative".
        ill_scaled_penalty: Whether the penalty on the jumps between a cell and its facets can be
            out of all proportion to the cell's own stiffness, which bears on the choice of solver.
    """

    dim: int
    degree: int
    cells: int
    facets: int
    simplices: int | None = None
    ranks: int = 1
    arms: int = 1
    steps: float | None = 100
    span: float = 100
    frequencies: bool = False
    nonlinear: bool = False
    bulk_ratio: float = 1.0
    method: str = "auto"
    ill_scaled_penalty: bool = False

    @property
    def bytes(self) -> float:
        """An estimate of the run's peak memory."""
        work = self._work_of_a_step()
        arrays = _count_arrays(self, work)
        systems = self._systems_kept(work, arrays.cell_factors)

        # `solver_bytes` is what a solver keeps, and `set_up_bytes` what more it needs to be made.
        factored = sum(arrays.cell_factors + solver_bytes(each, self.method) for each in systems)
        lasting = arrays.mesh + arrays.cell_operators + factored + self._state_bytes(arrays)
        # A solver is never set up while the results are written, so only the larger need counts.
        temporary = max(set_up_bytes(systems[-1], self.method), arrays.output)
        return self.ranks * _LIBRARY_BYTES + lasting + temporary

    def _work_of_a_step(self) -> Work:
        """What the solver for the unknowns on facets is asked to do for one size of step."""
        work = Work(
            dim=self.dim,
            block_size=self.dim * _num_polynomials(self.dim - 1, self.degree),
            cells=self.cells,
            facets=self.facets,
            ranks=self.ranks,
            solves=_SOLVES_WITH_TOLERANCE if self.steps is None else max(self.steps, 1),
            ill_scaled_penalty=self.ill_scaled_penalty,
        )
        # A nearly incompressible material needs a *pressure* in each cell as a further unknown. Up
        # to a `bulk_ratio` that depends on the solver, it is folded into the matrix instead.
        # The choice of solver ignores `work.pressure`, so it can come first.
        largest_ratio_folded = fold_limit(choose_solver(work, self.method))
        keeps_pressure = self.bulk_ratio > largest_ratio_folded
        return replace(work, pressure=keeps_pressure)

    def _systems_kept(self, time_step_work: Work, cell_factor_bytes: float) -> list[Work]:
        """The solver's systems that are in memory at the end of the run, the latest last."""
        # The first is for the elastic solve, a step of size 0. Nothing flows in it, so it needs a
        # pressure only for a material that is incompressible.
        elastic_work = replace(time_step_work, solves=1, pressure=self.bulk_ratio == math.inf)
        systems = [elastic_work] + [time_step_work] * self._num_step_sizes()

        num_kept = steps_kept(cell_factor_bytes)
        if self.nonlinear:
            num_kept += 1  # Newton's method keeps its tangent besides.
        return systems[-num_kept:]

    def _num_step_sizes(self) -> int:
        """How many different sizes of time step the run will take."""
        if self.steps is not None:  # Fixed steps count as one size, and a static solve has none.
            return 1 if self.steps > 0 else 0
        step_range = min(max(self.span, _LEAST_STEP_RANGE), _MOST_STEP_RANGE)
        # Each size is `_STEP_GROWTH` times the last, so a range of 1000 takes 5 sizes.
        return math.ceil(math.log(step_range, _STEP_GROWTH))

    def _state_bytes(self, arrays: _ArrayBytes) -> float:
        """The memory of all the states that the integrator holds."""
        state = arrays.displacement + arrays.stresses
        has_fixed_steps = self.steps is not None
        if has_fixed_steps and not self.nonlinear:
            return _BASIC_STATES * state

        further_bytes = _ADAPTIVE_STATES * state

        # A reduced response takes the adaptive stepper's place, so only the larger of them counts.
        reduced_bytes = _REDUCED_STATES * (arrays.displacement + 2 * arrays.stresses)
        is_long_and_fits = self.span > _LEAST_REDUCED_SPAN and reduced_bytes < SPACE_BYTES
        if self.frequencies or is_long_and_fits:
            further_bytes = max(further_bytes, reduced_bytes)
        return _BASIC_STATES * state + further_bytes


@dataclass(frozen=True)
class _ArrayBytes:
    """The bytes of the large arrays outside the solver.

    Attributes:
        mesh: The meshes, and the functions on them.
        cell_operators: The matrices that take each cell's displacement to its strain and jumps.
        cell_factors: What eliminates the unknowns inside the cells, for one size of step.
        displacement: The displacement of one state.
        stresses: The arms' stresses in one state.
        output: What is made while the results are written.
    """

    mesh: float
    cell_operators: float
    cell_factors: float
    displacement: float
    stresses: float
    output: float


def _count_arrays(demand: Demand, work: Work) -> _ArrayBytes:
    """The bytes of each large array, from the numbers of basis functions."""
    dim = demand.dim

    # How many scalar basis functions there are: of the stress in a cell, and of the displacement
    # in a cell, on one facet, and on all the facets around a cell.
    stress_basis = _num_polynomials(dim, demand.degree)
    cell_basis = _num_polynomials(dim, demand.degree + 1)
    facet_basis = _num_polynomials(dim - 1, demand.degree)
    boundary_basis = work.sides * facet_basis  # `sides` is the mean number of a cell's facets.

    # The floats of one cell.
    strain_components = 2 * dim  # 4 in the plane, with the one across it, and 6 in space.
    # A *mode* is one coefficient of the strain, or of the jump between the cell and its facets.
    # Each arm keeps a stress for every mode.
    modes = strain_components * stress_basis + dim * boundary_basis
    cell_displacement = dim * (cell_basis + boundary_basis)
    # Both operators act on a scalar, and serve every axis of the displacement. Each is rows times
    # columns. A row of the gradient needs the cell and all its facets, but a row of the jump needs
    # only the cell and one facet.
    gradient_operator = dim * stress_basis * (cell_basis + boundary_basis)
    jump_operator = boundary_basis * (cell_basis + facet_basis)

    factors = _cell_factor_floats(
        inner_displacement=dim * cell_basis,
        inner_pressure=stress_basis - 1 if work.pressure else 0,  # All of it but the mean.
        facet_displacement=dim * boundary_basis,
    )

    # The floats of one simplex. The functions on the mesh are allowed three copies of the inner
    # displacement, and one square matrix of the stress's basis.
    functions = 3 * dim * cell_basis + stress_basis**2
    # The output is allowed two copies of the displacement, inside and on the dim + 1 facets.
    simplex_displacement = dim * (cell_basis + (dim + 1) * facet_basis)
    output = 2 * simplex_displacement + _OUTPUT_FIELDS * stress_basis

    simplices = demand.simplices or demand.cells
    bytes_per_cell_float = _FLOAT_BYTES * demand.cells  # For one float in every cell.
    stress_bytes = bytes_per_cell_float * demand.arms * modes
    return _ArrayBytes(
        mesh=simplices * (_TOPOLOGY_BYTES * dim + _FLOAT_BYTES * functions),
        cell_operators=bytes_per_cell_float * (gradient_operator + jump_operator),
        cell_factors=bytes_per_cell_float * factors,
        # Each cell has its own copy, and the solver has a vector of all the unknowns on facets.
        displacement=bytes_per_cell_float * cell_displacement + _FLOAT_BYTES * work.unknowns,
        stresses=stress_bytes,
        # The output is also allowed two copies of the arms' stresses.
        output=_FLOAT_BYTES * simplices * output + 2 * stress_bytes,
    )


def _cell_factor_floats(
    inner_displacement: int, inner_pressure: int, facet_displacement: float
) -> float:
    """The floats that eliminate one cell's inner unknowns, from the numbers of its unknowns."""
    eliminated = inner_displacement + inner_pressure
    # Each eliminated unknown has a row of factors, with three parts.
    to_eliminated = eliminated / 2  # This block is symmetric, so half of it is stored.
    to_mean_pressure = 1  # It is counted with or without a pressure.
    return eliminated * (to_eliminated + facet_displacement + to_mean_pressure)


def _num_polynomials(dim: int, degree: int) -> int:
    """The size of a basis of the polynomials in `dim` variables, up to a degree."""
    return math.comb(degree + dim, dim)
