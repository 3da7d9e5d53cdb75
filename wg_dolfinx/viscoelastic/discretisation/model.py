"""The spaces of a problem, and its materials bound to their cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, unrolled
from wg_dolfinx.assembly.geometry import cell_vertices
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.calculus.values import check_degree
from wg_dolfinx.errors import InputError, collective, named, on_any_rank
from wg_dolfinx.polytopes.mesh import AnyMesh, simplices_of
from wg_dolfinx.viscoelastic.discretisation.forms import material_degree
from wg_dolfinx.viscoelastic.materials.elasticity import Compliance, compliance
from wg_dolfinx.viscoelastic.materials.laws import Arms, Material
from wg_dolfinx.viscoelastic.materials.parameters import Sampler
from wg_dolfinx.viscoelastic.places import label, whole_cells
from wg_dolfinx.viscoelastic.tensors import tensor_basis


@dataclass(frozen=True)
class Part:
    """One material, checked, and the patches that it fills on this rank."""

    patches: Indices
    compliance: Compliance
    arms: Arms
    sample: Sampler

    def nearly_incompressible(self) -> bool:
        """Whether the bulk modulus can outweigh the shear modulus by far. Collective."""
        ratio = self.sample(self.compliance.stiffness_ratio).max(initial=0)
        shear, bulk = (self.arms.weights * (self.arms.rates == 0)).sum(axis=0)
        return on_any_rank(self.sample.mesh.comm, ratio > 50 or ratio * bulk > 50 * shear)


class Model:
    """The discrete spaces and the materials.

    Args:
        has_z: Whether a 2D stress has a zz component. The paper's has none.

    Attributes:
        basis: The tensors whose coefficients `stress_space` holds.
        trace_dofs: For each facet, the DOLFINx dofs of its trace. A trace vector in this package
            has the same shape, flattened.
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
        self.dim = getattr(getattr(simplices_of(mesh), "geometry", None), "dim", 0)
        self.space = WeakSpace(mesh, self.degree + 1, shape=(self.dim,))
        self.skeleton, self.mesh = self.space._skeleton, self.space.mesh
        self.comm, self.patches = self.mesh.comm, self.skeleton.patches
        if plane not in ((None, "strain", "stress") if self.dim == 2 else (None,)):
            raise InputError(f'plane is "strain" or "stress", on 2D meshes only, not {plane!r}.')
        self.plane_stress = plane == "stress"
        self.basis = tensor_basis(3 if has_z else self.dim, self.dim)
        self.stress_space = self.space.cell_space(self.degree, (len(self.basis),))
        self.trace_dofs = unrolled(self.space.trace.dofmap.list, self.dim)

        if not materials or not all(isinstance(m, Material) for m in materials):
            raise InputError("Give at least one material: Elastic, Maxwell or Prony.")
        names = [label(material, i) for i, material in enumerate(materials)]
        self.material_of_cell = self._assign(materials, names)
        self.parts = []
        for i, (material, name) in enumerate(zip(materials, names, strict=True)):
            with named(name):
                self.parts.append(self._bind(material, self.material_of_cell == i))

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

    def _bind(self, material: Material, cells: Mask) -> Part:
        sample = Sampler.of(self.mesh, cells, material_degree(self.degree))
        inverse = compliance(material.elasticity, sample, self.basis.shape[1])
        patches = np.unique(self.patches.of_cell[cells])
        return Part(patches, inverse, material._arms(sample, inverse), sample)

    def shear_moduli(self) -> Floats:
        """The mean shear modulus of the patch of each owned simplex."""
        moduli = np.zeros(len(self.material_of_cell))
        for part in self.parts:
            moduli[part.sample.cells] = part.sample(part.compliance.shear_modulus).mean(axis=1)
        return self.patches.mean(moduli)[self.patches.of_cell]

    def material_data(self) -> list[Expr]:
        """The expressions that the materials depend on."""
        return [expression for part in self.parts for expression in part.sample.seen]
