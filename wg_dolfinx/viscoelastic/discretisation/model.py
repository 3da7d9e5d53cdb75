"""The spaces of a problem, its geometry, and its materials bound to their cells.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. The displacement
is a polynomial on each patch, and has a separate *trace* on each facet between or around them.
Names that come from DOLFINx's mesh, such as `of_cell`, `cells_in` and `mapping.cells`, use "cell"
for a simplex, also where it is only a piece of a patch.

A *part* is one of the user's materials, checked and bound to its cells. *Collective* means that
every rank must make the call. Within `with collective(...)`, an error on one rank is raised on all.
Within `with named(...)`, an error's message gets that name.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices, Mask, unrolled
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.calculus.values import check_degree
from wg_dolfinx.errors import InputError, collective, named, on_any_rank
from wg_dolfinx.polytopes.mesh import AnyMesh, simplices_of
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.geometry.axisymmetry import Axisymmetric
from wg_dolfinx.viscoelastic.geometry.cartesian import Geometry, PlaneStress
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, compliance
from wg_dolfinx.viscoelastic.materials.material import Material, Spectrum
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, Sampler, material_degree

# The geometries that a 2D mesh can stand for, by the value of the argument `plane`.
PLANES: dict[str, type[Geometry]] = {
    "strain": Geometry,
    "stress": PlaneStress,
    "axisymmetric": Axisymmetric,
}


@dataclass(frozen=True, eq=False)
class PartCreep:
    """The creep of one material.

    Attributes:
        law: Its law.
        parameters: The law's parameters, checked on the material's cells.
        shift: A factor on the creep's time scale: a larger one means slower creep. It is 1 in a new
            model. A steady temperature replaces it with its own factor, which may vary in space but
            not in time.
    """

    law: CreepLaw
    parameters: Mapping[str, Parameter]
    shift: Parameter = 1.0


@dataclass(frozen=True, eq=False)
class Part:
    """One material, checked, on the cells that it fills.

    Attributes:
        index: Its position in the list of materials.
        name: What messages call it.
        material: What the user gave.
        patches: The numbers of the patches that it fills on this rank, in ascending order.
        compliance: Its instantaneous elastic compliance.
        spectrum: The weights and rates of its *arms*, each a spring and a dashpot in series.
        sample: Evaluates a field at the quadrature points of its simplices on this rank.
        creep: Its nonlinear creep, if it has any.
    """

    index: int
    name: str
    material: Material
    patches: Indices
    compliance: Compliance
    spectrum: Spectrum
    sample: Sampler
    creep: PartCreep | None


class Model:
    """The discrete spaces, the geometry and the materials.

    These stay fixed once it is made. Only the samplers' record of what they have `seen` grows (see
    `material_data`). `with_parts` gives a copy with other values for the materials.

    Creation is collective. It checks the materials, and assembles nothing.

    Args:
        mesh: Triangles, tetrahedra or polytopes.
        materials: Their regions must cover each cell once.
        degree: k, the degree of the stress. The displacement has the degree k + 1.
        plane: What a 2D mesh stands for: one of `PLANES`, or `None` for plane strain.
        has_z: Whether a 2D stress has a zz component. It is false only for the purely 2D model of
            the paper that the method comes from.

    Attributes:
        space: The space of the displacement: the patches' polynomials together with the traces.
        mesh: The simplices, also where the cells are polytopes.
        skeleton: The mesh of the facets that carry traces.
        geometry: How the strain follows from the displacement, as in plane strain or plane stress.
        patches: Which simplices make up each patch. Its `of_cell` has the patch of each simplex.
        mapping: Gives positions, normals and quadrature weights on the cells and facets. Its
            weights include the geometry's factor, such as 2π r in a body of revolution.
        weightless: A mask of the facets with no area, as on the axis of a body of revolution.
        trace_dofs: The DOLFINx dofs of the trace, by facet and unknown. A *trace vector* has one
            number for each, in this order.
        material_of_cell: For each owned simplex, the index of its material in `parts`.
        parts: The materials, bound to their cells.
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
        self.dim = _dimension(mesh)
        self.space = WeakSpace(mesh, self.degree + 1, shape=(self.dim,))
        self.mesh = self.space.mesh
        self.comm = self.mesh.comm
        self.skeleton = self.space._skeleton
        self.patches = self.skeleton.patches
        trace_nodes = self.space.trace.dofmap.list  # (facet, node)
        # Node n has a dof for each axis: dim × n, dim × n + 1, and so on.
        self.trace_dofs = unrolled(trace_nodes, self.dim)  # (facet, node × axis)

        self.geometry = _geometry(self.dim, plane, has_z)
        self.mapping = self.skeleton.mapping.weighted(self.geometry.weight)
        self.weightless = self.geometry.weightless(self.skeleton)

        if not materials or not all(isinstance(material, Material) for material in materials):
            raise InputError("Give at least one material, such as Elastic, Maxwell or Prony.")
        names = [label(material, index) for index, material in enumerate(materials)]
        self.material_of_cell = self._assign_cells(materials, names)
        self.parts: list[Part] = []
        for index, material in enumerate(materials):
            with named(names[index]):
                self.parts.append(self._bind(index, names[index], material))

    def _assign_cells(self, materials: Sequence[Material], names: list[str]) -> Indices:
        """The index of each owned simplex's material. Having none, or two, is an error."""
        regions = []
        for material, name in zip(materials, names, strict=True):
            with named(name):
                regions.append(whole_cells(self.skeleton, material.region))
        fills = np.array(regions)  # (material, simplex)

        with collective(self.comm):
            wrong_cells = np.flatnonzero(fills.sum(axis=0) != 1)
            if len(wrong_cells):
                first_wrong = wrong_cells[0]
                (centre,) = self.mapping.cells.centres(np.array([first_wrong]))
                claims = [names[index] for index in np.flatnonzero(fills[:, first_wrong])]
                if not claims:
                    raise InputError(f"The cell at {centre} has no material. Give every cell one.")
                raise InputError(
                    f"The cell at {centre} has two materials: {claims[0]} and {claims[1]}. "
                    "Make their regions disjoint."
                )
        return fills.argmax(axis=0)  # Each column has exactly one True.

    def _bind(self, index: int, name: str, material: Material) -> Part:
        """Check a material on its cells, and convert it to a `Part`. Collective."""
        is_filled = self.material_of_cell == index  # (owned simplex,)
        quadrature_degree = material_degree(self.degree)
        sample = Sampler.of(self.mesh, is_filled, quadrature_degree)

        # A stress is a sum of the matrices in `geometry.basis`, which is (component, row, column).
        # They are 3 × 3, or 2 × 2 if the stress has no zz. `compliance` checks the user's
        # elasticity tensor, and inverts it for stresses of that size.
        stress_rows = self.geometry.basis.shape[1]
        stated = compliance(material.elasticity, sample, stress_rows)
        # `stated` is the compliance for the moduli that the user gave. If those are long-term ones,
        # the material scales it to the instantaneous compliance.
        instantaneous, spectrum = material._relaxation(sample, stated)

        material._check_kinds()  # It refuses a thermal shift or a creep law of the wrong class.
        law = material._creep_law
        creep = None if law is None else PartCreep(law, law._parameters(sample), shift=1.0)

        patches = np.unique(self.patches.of_cell[is_filled])
        return Part(index, name, material, patches, instantaneous, spectrum, sample, creep)

    def with_parts(self, parts: Sequence[Part]) -> Model:
        """A model with the same spaces and cells, whose materials have other values."""
        twin = copy.copy(self)
        twin.parts = list(parts)
        return twin

    def material_data(self) -> list[Expr]:
        """The expressions that the materials have been sampled from so far.

        Each `Sampler` keeps those that it has `seen`, so that a later change in one can be noticed.
        """
        return [expression for part in self.parts for expression in part.sample.seen]


def _dimension(mesh: AnyMesh) -> int:
    """The mesh's dimension. Anything but a mesh gets 0, so that `WeakSpace` can refuse it."""
    simplices = simplices_of(mesh)
    return simplices.geometry.dim if hasattr(simplices, "geometry") else 0


def _geometry(dim: int, plane: str | None, has_z: bool) -> Geometry:
    """The geometry for the arguments of `Model`. The plain `Geometry` also serves in 3D."""
    # The list makes sure that a value that cannot be hashed gets this error too.
    if plane is not None and (dim != 2 or plane not in list(PLANES)):
        planes = " or ".join(f'"{name}"' for name in PLANES)
        raise InputError(f"plane is {planes}, on 2D meshes only, not {plane!r}.")
    # Without zz, `plane` is ignored, and nothing here refuses it. Only the problem in
    # paper/problem.py sets `has_z` to false, and it takes no `plane`.
    if not has_z:
        return Geometry(dim, size=dim)  # `size` is the number of rows of the stress.
    return PLANES[plane or "strain"](dim)


def whole_cells(skeleton: Skeleton, region: Region) -> Mask:
    """Which owned simplices lie in a region. Collective.

    Raises:
        InputError: If the region has no cells, or cuts through a polytope.
    """
    comm = skeleton.mesh.comm
    chosen = skeleton.cells_in(region)
    if not on_any_rank(comm, chosen.any()):
        raise InputError("The region has no cells. Check its tag or its locator.")

    # A patch is cut if some of its simplices are chosen, but not all.
    simplices_per_patch = skeleton.patches.sizes
    chosen_per_patch = skeleton.patches.sum(chosen.astype(float))  # It adds up within each patch.
    is_cut = (chosen_per_patch > 0) & (chosen_per_patch < simplices_per_patch)
    if on_any_rank(comm, is_cut.any()):
        raise InputError("The region cuts through a polytope. Choose whole cells.")
    return chosen


def label(item: Material | Condition, index: int) -> str:
    """What to call a material or a condition in an error, given its position in its list."""
    return item.name or f"{type(item).__name__} (number {index + 1})"
