"""Splits a very large bulk modulus into a moderate one and a pressure.

The *modes* of a cell's strain are its coefficients in a basis that is orthonormal on the cell. Over
a step, a shear mode has the modulus 2 μ and a bulk mode has n K, for n × n tensors. In any body
that flows, K comes to exceed μ by far, and would swamp the digits of μ in a matrix. So a bulk mode
is split into two springs side by side. The matrix keeps a moderate one, and the stress of the
*rest* becomes one more unknown, the *pressure* p. In terms of compliances, which are 1 / modulus:

    the whole mode    b = 1 / (n K)
    the kept part     a + b,  where a = 1 / (n KEPT_BULK_MODULUS μ)
    the rest          c = b (1 + b / a),  so that 1 / (a + b) + 1 / c = 1 / b

The pressure's equation is bulk strain - c p = 0, and the mode's whole stress is (1 + b / a) p.

The matrix is then well conditioned, even for an infinite K, where b = c = 0.

Either every cell has pressures or none has: if K / μ is moderate everywhere, nothing is split.
So to build a step's matrix, `equilibrium.py` calls `pressures_per_cell` for the whole body, and
then `split_moduli` for each *batch*: the cells of one material and one number of facets.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Batch

# The whole body gets pressures once K / μ exceeds this anywhere. A smaller ratio costs few digits,
# and is not worth the extra unknowns.
_NEARLY_INCOMPRESSIBLE = 20.0

# The bulk modulus that stays in the matrix is K in series with this multiple of μ. So it is of the
# order of μ, even if K is infinite.
KEPT_BULK_MODULUS = 2.0


@dataclass(frozen=True, eq=False)
class SplitModuli:
    """The moduli of one batch over a step. Without pressures, the pressure axis is empty.

    Arrays are *in lanes*: the first axis is a block of 8 cells, and the last, the lane, is the cell
    in that block. A table of moduli or compliances may have a single block, which stands for all.

    The unknown that is solved for is q = p / `scale`, and its equation is multiplied by `scale`:

        scale × bulk strain - pressure_compliance × q = 0,        whole stress = gains × q.

    Attributes:
        stiffness: The moduli that stay in the matrix, by block, mode and lane.
        scale: √(n |T|) for a cell of volume |T|, with the axes (block, 1, lane). A uniform stress
            s I has the coefficient √(n |T|) s in the constant bulk mode. So that mode's q is a
            plain stress, and its scale × bulk strain is the cell's change of volume. Spare lanes,
            which fill up the last block, hold 0 here and in the next two arrays.
        pressure_compliance: scale² c, by block, pressure and lane.
        gains: scale (1 + b / a), by block, pressure and lane.
        softness: |T| / μ, by cell. The linear solvers use it to estimate how far a cell gives way
            under its pressure.
    """

    stiffness: Floats
    scale: Floats
    pressure_compliance: Floats
    gains: Floats
    softness: Floats


def pressures_per_cell(body: Body, compliances: list[Floats]) -> int:
    """One for each bulk mode if the body is nearly incompressible anywhere, else 0. Collective.

    Args:
        body: The body.
        compliances: For each batch, 1 / modulus over the step, by block, mode and lane.
    """
    is_stiff = any(_is_nearly_incompressible(body, compliance) for compliance in compliances)
    # A cell has one bulk mode for each function of the `stress_basis`.
    return body.cells.stress_basis.size if on_any_rank(body.comm, is_stiff) else 0


def split_moduli(body: Body, batch: Batch, compliance: Floats, num_pressures: int) -> SplitModuli:
    """Split the moduli of one batch.

    Args:
        body: The body.
        batch: The cells.
        compliance: 1 / modulus over the step, by block, mode and lane.
        num_pressures: What `pressures_per_cell` gave. With 0, nothing is split off.
    """
    n = _tensor_size(body)
    inverse_mu = _inverse_shear_modulus(body, compliance)  # (block, 1, lane)

    # `body.arms.bulk` is the slice of the bulk modes, which follow the shear modes.
    # `with_pressure` is that same slice, or an empty one if there are no pressures.
    first_bulk_mode = body.arms.bulk.start
    with_pressure = slice(first_bulk_mode, first_bulk_mode + num_pressures)
    bulk_compliance = compliance[:, with_pressure]  # b: (block, pressure, lane)

    # The matrix keeps a + b for the modes with pressures, and the other modes unchanged.
    kept_compliance = compliance.copy()
    kept_compliance[:, with_pressure] += inverse_mu / (n * KEPT_BULK_MODULUS)

    # This is 1 + b / a, the whole modulus over that of the rest. It is 1 where K is infinite.
    whole_over_rest = 1 + n * KEPT_BULK_MODULUS * bulk_compliance / inverse_mu

    volumes = body.cells.stress_basis.volumes[batch.patches]  # `patches` are the batch's cells.
    scale_in_lanes = lanes.pack(np.sqrt(n * volumes))  # From (cell,) to (block, lane).
    scale = scale_in_lanes[:, None]  # (block, 1, lane): the same for all of a cell's pressures.

    # scale² / μ is n |T| / μ. Unpacking takes (block, 1, lane) to (cell, 1), without spare lanes.
    softness = lanes.unpack(scale**2 * inverse_mu, count=len(volumes))[:, 0] / n  # (cell,)
    return SplitModuli(
        stiffness=1 / kept_compliance,
        scale=scale,
        pressure_compliance=scale**2 * bulk_compliance * whole_over_rest,
        gains=scale * whole_over_rest,
        softness=softness,
    )


def _is_nearly_incompressible(body: Body, compliance: Floats) -> bool:
    """Whether K / μ exceeds the limit in any cell of one batch, on this rank."""
    bulk_compliance = compliance[:, body.arms.bulk]  # 1 / (n K): (block, bulk mode, lane)
    # This tests K / μ > limit in the form limit / K < 1 / μ, which also holds for an infinite K.
    limit_over_bulk_modulus = _tensor_size(body) * _NEARLY_INCOMPRESSIBLE * bulk_compliance
    return bool((limit_over_bulk_modulus < _inverse_shear_modulus(body, compliance)).any())


def _inverse_shear_modulus(body: Body, compliance: Floats) -> Floats:
    """1 / μ, with the axes (block, 1, lane). Where a cell's shear modes differ, it is a mean."""
    shear_modes = slice(body.arms.bulk.start)  # They come before the bulk modes.
    shear_compliance = compliance[:, shear_modes]  # 1 / (2 μ): (block, shear mode, lane)
    return 2 * shear_compliance.mean(axis=1, keepdims=True)


def _tensor_size(body: Body) -> int:
    """n: the number of rows of the stress tensor."""
    return body.model.geometry.basis.shape[1]  # The basis of tensors is (tensor, row, column).
