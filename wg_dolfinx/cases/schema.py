"""The tables and keys of a case file."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer, model_validator

from wg_dolfinx.cases.keys import (
    Amplitude,
    Count,
    InSpace,
    InSpaceAndTime,
    Number,
    Places,
    Point,
    Positive,
    PositiveInSpace,
    Table,
    Vector,
    Whole,
    choice,
    listed,
)
from wg_dolfinx.errors import InputError

MAX_DEGREE = 8
MAX_STEPS = 10_000_000
MAX_OUTPUTS = 100_000
TOLERANCES = (1e-12, 0.1)


class Mesh(Table):
    file: str | None = None
    box: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    divisions: list[Count] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("file", "box")
        self.one_of("file", "divisions", required=False)
        if self.box:
            low, high = self.box
            if len(low) != len(high) or any(a >= b for a, b in zip(low, high, strict=True)):
                raise InputError("box must be its lowest corner, then its highest")
            if len(self.divisions or []) != len(low):
                raise InputError(f"this box needs divisions, a list of {len(low)} whole numbers")
        return self


class Model(Table):
    degree: Annotated[Whole, Field(ge=1, le=MAX_DEGREE)] = 1
    plane: Annotated[str, choice("strain", "stress")] | None = None
    stabiliser: Annotated[str, choice("matched", "diameter")] = "matched"


class PronyTerm(Table):
    time: Positive
    shear: Number = 0.0
    bulk: Number = 0.0


def _poisson_ratio(nu: Any) -> Any:
    if isinstance(nu, float) and not -1 < nu < 0.5:
        raise InputError(f"Poisson's ratio must lie strictly between -1 and 0.5, not {nu:g}")
    return nu


def _voigt_matrix[T](rows: list[list[T]]) -> list[list[T]]:
    if [len(row) for row in rows] != [6] * 6:
        raise InputError("must be 6 rows of 6 values, also in 2D")
    return rows


class Material(Table):
    region: Places | None = None
    E: PositiveInSpace | None = None
    nu: Annotated[InSpace, AfterValidator(_poisson_ratio)] | None = None
    mu: PositiveInSpace | None = None
    lam: InSpace | None = Field(None, alias="lambda")
    bulk: PositiveInSpace | None = None
    stiffness: Annotated[list[list[InSpace]], AfterValidator(_voigt_matrix)] | None = None
    viscosity: PositiveInSpace | None = None
    relaxation_time: PositiveInSpace | None = None
    relaxes: Annotated[str, choice("shear", "all")] | None = None
    prony: Annotated[list[PronyTerm], BeforeValidator(listed), Field(min_length=1)] | None = None
    shift: PositiveInSpace | None = None

    @property
    def moduli(self) -> list[str]:
        return self.given("E", "nu", "mu", "lam", "bulk", "stiffness")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.moduli not in (["E", "nu"], ["mu", "lam"], ["mu", "bulk"], ["stiffness"]):
            found = ", ".join(self.moduli).replace("lam", "lambda") or "none of them"
            raise InputError(
                f"give E and nu, or mu and lambda, or mu and bulk, or stiffness; found {found}"
            )
        self.one_of("viscosity", "relaxation_time", "prony", required=False)
        flows = self.given("viscosity", "relaxation_time")
        if flows and not self.relaxes:
            raise InputError(
                f'{flows[0]} needs relaxes = "shear" (the bulk stays elastic) or relaxes = "all"'
            )
        if self.relaxes and not flows:
            raise InputError("relaxes needs a viscosity or a relaxation_time")
        if self.shift and not self.prony:
            raise InputError("shift needs a prony series")
        return self


class Motion(Table):
    x: InSpaceAndTime | None = None
    y: InSpaceAndTime | None = None
    z: InSpaceAndTime | None = None
    normal: InSpaceAndTime | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.given("x", "y", "z", "normal"):
            raise InputError("needs some of x, y, z, or normal")
        for axis in "xyz":
            self.one_of(axis, "normal", required=False)
        return self


def _motion(given: Any) -> Any:
    if not isinstance(given, list | dict):
        raise InputError("must be a vector such as [0, 0], or components such as { x = 0 }")
    return {"vector": given} if isinstance(given, list) else {"components": given}


class Support(Table):
    """A whole vector, or some of its components."""

    vector: Vector | None = None
    components: Motion | None = None

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Callable[[Self], dict[str, Any]]) -> Any:
        return dump(self)["vector" if self.vector else "components"]


class Boundary(Table):
    on: Places
    displacement: Annotated[Support, BeforeValidator(_motion)] | None = None
    velocity: Annotated[Support, BeforeValidator(_motion)] | None = None
    traction: Vector | None = None
    pressure: InSpaceAndTime | None = None
    amplitude: Amplitude | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("displacement", "velocity", "traction", "pressure")
        return self


class Load(Table):
    region: Places | None = None
    body_force: Vector | None = None
    amplitude: Amplitude | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.given("region", "amplitude"):
            self.one_of("body_force")
        return self


class Stress(Table):
    xx: InSpace = 0.0
    yy: InSpace = 0.0
    zz: InSpace = 0.0
    xy: InSpace = 0.0
    xz: InSpace = 0.0
    yz: InSpace = 0.0


class Initial(Table):
    stress: Stress | None = None
    displacement: Annotated[list[InSpace], Field(min_length=2, max_length=3)] | None = None


class Time(Table):
    end: Positive
    step: Positive | None = None
    tolerance: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("step", "tolerance")
        if self.tolerance and not TOLERANCES[0] <= self.tolerance <= TOLERANCES[1]:
            raise InputError("tolerance must lie between {:g} and {:g}".format(*TOLERANCES))
        if self.step:
            steps = self.end / self.step
            if steps > MAX_STEPS:
                raise InputError(
                    f"step = {self.step:g} needs {steps:.3g} steps, and the limit is "
                    f"{MAX_STEPS:,}. Take a longer step, or give a tolerance in its place"
                )
            if abs(steps - round(steps)) > 1e-9 * steps:
                raise InputError(
                    f"step = {self.step:g} does not divide end = {self.end:g}. "
                    f"The nearest step that does is {self.end / max(round(steps), 1)!r}"
                )
        return self


class Output(Table):
    directory: Annotated[str, Field(min_length=1)] = "results"
    times: Annotated[list[Number], BeforeValidator(listed)] | None = None
    every: Positive | None = None
    probes: dict[str, Point] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("times", "every", required=False)
        return self


def _option(value: Any) -> Any:
    if not isinstance(value, str | int | float):
        raise InputError("must be a word, a number, true or false")
    return value


class Solver(Table):
    petsc_options: dict[str, Annotated[Any, AfterValidator(_option)]] = Field(default_factory=dict)


class Case(Table):
    mesh: Mesh
    model: Model = Model()
    material: Annotated[list[Material], BeforeValidator(listed), Field(min_length=1)]
    boundary: Annotated[list[Boundary], BeforeValidator(listed)] = Field(default_factory=list)
    load: Annotated[list[Load], BeforeValidator(listed)] = Field(default_factory=list)
    initial: Initial = Initial()
    time: Time
    output: Output = Output()
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _outputs_in_range(self) -> Self:
        end, every, times = self.time.end, self.output.every, self.output.times or []
        if (end / every if every else len(times)) > MAX_OUTPUTS:
            key = "every" if every else "times"
            raise InputError(f"output.{key}: more output times than the limit of {MAX_OUTPUTS:,}")
        if every and every > end:
            raise InputError(f"output.every: {every:g} is longer than time.end = {end:g}")
        for time in times:
            if not 0 <= time <= end:
                raise InputError(f"output.times: {time:g} is not between 0 and time.end = {end:g}")
        return self

    @property
    def output_times(self) -> list[float]:
        """Time 0 and the times asked for, or else the end."""
        end, every = self.time.end, self.output.every
        if every is None:
            return sorted({0.0, *(self.output.times or [end])})
        # In decimal, three times 0.1 is the 0.3 that the user has in mind.
        count = int(end / every * (1 + 1e-10))
        times = [float(index * Decimal(repr(every))) for index in range(count + 1)]
        return [end if time > end * (1 - 1e-10) else time for time in times]
