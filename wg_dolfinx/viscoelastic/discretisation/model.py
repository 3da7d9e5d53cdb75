"""The spaces of a problem, and its materials bound to their cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices, Mask, unrolled
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.calculus.values import check_degree
from wg_dolfinx.errors import InputError, collective, named, on_any_rank
from wg_dolfinx.polytopes.mesh import AnyMesh, simplices_of
from wg_dolfinx.viscoelastic.geometry.axisymmetry import Axisymmetric
from wg_dolfinx.viscoelastic.geometry.cartesian import Geometry, PlaneStress
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, compliance
from wg_dolfinx.viscoelastic.materials.material import Material, Spectrum
from wg_dolfinx.viscoelastic.materials.parameters import Sampler, material_degree
from wg_dolfinx.viscoelastic.materials.power_law import PowerLaw

if TYPE_CHECKING:
    from wg_dolfinx.viscoelastic.terms.thermal.temperature import TemperatureField

PLANES: dict[str, type[Geometry]] = {
    "strain": Geometry,
    "stress": PlaneStress,
    "axisymmetric": Axisymmetric,
}


@dataclass(eq=False)
class Part:
    """One material, checked, and the patches (cells or polytopes) that it fills on this rank."""

    name: str
    material: Material
    patches: Indices
    compliance: Compliance
    spectrum: Spectrum
    sample: Sampler
    creep: PowerLaw | None = None


class Model:
    """The discrete spaces, the geometry and the materials.

    Args:
        mesh: As for `ViscoelasticProblem`, like `materials`, `degree` and `plane`.
        has_z: Whether a 2D stress has a zz component. The paper's has none.

    Attributes:
        mapping: The shape of the cells and facets, with the geometry's weight.
        weightless: The facets with no area, as on the axis of a body of revolution.
        trace_dofs: For each facet, the DOLFINx dofs of its trace. A *trace vector* has the same
            shape, flattened.
        temperature: The temperature, if a condition gives one.
        drifting: The materials whose times it shifts by a factor that changes in time.
    """

    def __init__(
        self,
        mesh: AnyMesh,
        materials: Sequence[Material],
        degree: int,
        plane: str | None,
        has_z: bool,
    ) -> None:
        self.degree = check_degree(degree, 1, "The degree k")
        self.dim = dim = getattr(getattr(simplices_of(mesh), "geometry", None), "dim", 0)
        self.space = WeakSpace(mesh, self.degree + 1, shape=(dim,))
        self.skeleton, self.mesh = self.space._skeleton, self.space.mesh
        self.comm, self.patches = self.mesh.comm, self.skeleton.patches
        if plane not in (None, *(PLANES if dim == 2 else ())):
            planes = " or ".join(f'"{name}"' for name in PLANES)
            raise InputError(f"plane is {planes}, on 2D meshes only, not {plane!r}.")
        self.geometry = PLANES[plane or "strain"](dim) if has_z else Geometry(dim, size=dim)
        self.mapping = self.skeleton.mapping.weighted(self.geometry.weight)
        self.weightless = self.geometry.weightless(self.skeleton)
        self.trace_dofs = unrolled(self.space.trace.dofmap.list, dim)

        if not materials or not all(isinstance(m, Material) for m in materials):
            raise InputError("Give at least one material, such as Elastic, Maxwell or Prony.")
        names = [label(material, i) for i, material in enumerate(materials)]
        self.material_of_cell = self._assign(materials, names)
        self.parts: list[Part] = []
        self.temperature: TemperatureField | None = None
        self.drifting: list[Part] = []
        for i, (material, name) in enumerate(zip(materials, names, strict=True)):
            with named(name):
                self.parts.append(self._bind(name, material, self.material_of_cell == i))

    def _assign(self, materials: Sequence[Material], names: list[str]) -> Indices:
        filled = []
        for material, name in zip(materials, names, strict=True):
            with named(name):
                filled.append(whole_cells(self.skeleton, material.region))
        inside = np.array(filled)
        with collective(self.comm):
            for cell in np.flatnonzero(inside.sum(axis=0) != 1)[:1]:
                place = cell_vertices(self.mesh)[cell].mean(axis=0)
                found = [name for name, held in zip(names, inside[:, cell], strict=True) if held]
                if found:
                    raise InputError(
                        f"The cell at {place} has two materials: {found[0]} and {found[1]}. "
                        "Make their regions disjoint."
                    )
                raise InputError(f"The cell at {place} has no material. Give every cell one.")
        return inside.argmax(axis=0)

    def _bind(self, name: str, material: Material, cells: Mask) -> Part:
        sample = Sampler.of(self.mesh, cells, material_degree(self.degree))
        inverse = compliance(material.elasticity, sample, self.geometry.basis.shape[1])
        inverse, spectrum = material._relaxation(sample, inverse)
        patches = np.unique(self.patches.of_cell[cells])
        return Part(name, material, patches, inverse, spectrum, sample, material._creep(sample))

    def heat(self, temperature: TemperatureField) -> None:
        """Give the materials a temperature. A steady one only changes their times."""
        self.temperature = temperature
        for part in self.parts:
            if part.material.thermal_shift is None:
                continue
            if temperature.is_steady:
                part.spectrum, part.creep = temperature.shifted(part)
            elif part.creep or part.spectrum.rates.any():
                self.drifting.append(part)

    def check_temperature(self, time: float) -> None:
        """Raise `InputError` if the temperature is out of range at a time. Collective."""
        if self.temperature:
            self.temperature.check(time)

    @property
    def is_linear(self) -> bool:
        """Whether every material is linear and constant in time. It is the same on all ranks."""
        return not (self.drifting or any(part.creep for part in self.parts))

    def material_data(self) -> list[Expr]:
        """The expressions that the materials depend on."""
        return [expression for part in self.parts for expression in part.sample.seen]


def whole_cells(skeleton: Skeleton, region: Region) -> Mask:
    """The owned simplices of a region. Collective.

    Args:
        skeleton: That of the mesh.
        region: The cells.

    Returns:
        A mask of the owned simplices.

    Raises:
        InputError: If the region has no cells, or cuts through a polytope.
    """
    chosen, patches, comm = skeleton.cells_in(region), skeleton.patches, skeleton.mesh.comm
    if not on_any_rank(comm, chosen.any()):
        raise InputError("The region has no cells. Check its tag or its locator.")
    if on_any_rank(comm, (patches.sum(chosen.astype(float)) % patches.sizes).any()):
        raise InputError("The region cuts through a polytope. Choose whole cells.")
    return chosen


def label(item: Any, index: int) -> str:
    """What to call a material or a condition in an error, given its position in its list."""
    return item.name or f"{type(item).__name__} (number {index + 1})"
