"""Which way a fault dips, and which side is its hanging wall, with one sense along each sheet.

A *sheet* is a connected part of a fault (see `sheets.py`). The *dip* is its slope, and the *hanging
wall* is the side above it. Taken facet by facet, the direction up the dip turns round where the dip
passes through zero, and the hanging wall changes sides where it passes through the vertical. Either
would drive two parts of one block against each other. So facets that are nearly flat, or nearly
vertical, then follow their sheet as a whole. A sheet with no clear dip as a whole is refused.

The last axis is up. Arrays have a row for each facet of the whole fault, and are the same on every
rank. So an error is raised on all ranks, though nothing here communicates.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.terms.fault.sheets import ALIGNED, Sheets

# A facet within 20° of flat, or of vertical, may be overruled by its sheet. One that leans further
# the other way is no mere undulation, and more likely a second fault.
_SLIGHT = np.sin(np.radians(20))
# A sheet leans clearly one way if its mean lean is this share of the mean magnitude. In 2D, it then
# rises three times as much as it falls.
_CLEAR = 0.5
# Two directions of dip are opposed if their cosine is below this, so from about 120° apart. Where
# facets surround a lowest point, some two are at least so far apart.
_OPPOSED = -0.49

_GIVE_VECTOR = "Give slip as a vector, with side"
_OR_SPLIT = "or make each limb a fault of its own"


def facing_directions(sheets: Sheets, component: str) -> Floats:
    """The level unit vector, at right angles to the strike, to the side of the sheet's normals.

    It is by facet and axis. Where those normals point up, it is the direction of the dip.

    Args:
        sheets: The fault.
        component: The slip that needs it, for an error to name.

    Raises:
        InputError: If a sheet is flat, or its dip passes through zero and leaves no clear sense.
    """
    leans = sheets.normals.copy()  # The level part of each normal. Its length is sin(dip).
    leans[:, -1] = 0
    sin_dips = np.linalg.norm(leans, axis=1)
    is_flat = sin_dips < ALIGNED
    wholly_flat = ~sheets.anywhere(~is_flat)
    if wholly_flat.any():
        raise InputError(
            f"It is flat at {sheets.position(wholly_flat.argmax())}, so it has no dip or strike "
            f"for {component}. {_GIVE_VECTOR}."
        )

    directions = leans / np.maximum(sin_dips, ALIGNED)[:, None]
    is_gentle = sin_dips < _SLIGHT
    turns_round = is_flat | _opposes_neighbour(sheets, directions)
    turns_round |= _opposes_far_facet(sheets, directions) & ~sheets.anywhere(~is_gentle)
    if not turns_round.any():
        return directions

    mean_leans = sheets.mean(leans)
    mean_lengths = np.linalg.norm(mean_leans, axis=1)
    is_clear = mean_lengths >= _CLEAR * sheets.mean(sin_dips[:, None])[:, 0]
    is_overruled = sheets.anywhere(turns_round) & is_clear & is_gentle
    directions[is_overruled] = mean_leans[is_overruled] / mean_lengths[is_overruled, None]

    turns_here = _opposes_neighbour(sheets, directions)
    still_turns = (turns_round & ~is_clear) | turns_here
    if still_turns.any():
        # The message points at the turn itself, unless it is spread over many facets.
        candidates = turns_here if turns_here.any() else still_turns
        gentlest = np.where(candidates, sin_dips, np.inf).argmin()
        raise InputError(
            f"Its dip passes through zero near {sheets.position(gentlest)}, so {component} would "
            f"turn round there. {_GIVE_VECTOR}, {_OR_SPLIT}."
        )
    return directions


def hanging_sides(sheets: Sheets) -> Floats:
    """For each facet, 1 if the sheet's normals point into its hanging wall, and else -1.

    Raises:
        InputError: If a sheet is vertical, or passes through the vertical and leaves no clear side.
    """
    cos_dips = sheets.normals[:, -1]
    wholly_vertical = ~sheets.anywhere(np.abs(cos_dips) >= ALIGNED)
    if wholly_vertical.any():
        raise InputError(
            f"It is vertical at {sheets.position(wholly_vertical.argmax())}, so it has no hanging "
            f"wall for reverse. {_GIVE_VECTOR}."
        )

    means, mean_magnitudes = sheets.mean(np.column_stack([cos_dips, np.abs(cos_dips)])).T
    sides = np.sign(means)
    is_unclear = np.abs(means) < _CLEAR * mean_magnitudes
    is_far_overturned = sides * cos_dips < -_SLIGHT
    turns_round = sheets.anywhere(is_unclear | is_far_overturned)
    if turns_round.any():
        steepest = np.where(turns_round, np.abs(cos_dips), np.inf).argmin()
        raise InputError(
            f"Its dip passes through the vertical near {sheets.position(steepest)}, so its hanging "
            f"wall changes sides, and reverse would turn round. {_GIVE_VECTOR}, {_OR_SPLIT}."
        )
    return sides


def _opposes_neighbour(sheets: Sheets, directions: Floats) -> Mask:
    """The facets whose direction is opposed to that of one that they touch."""
    one, other = sheets.neighbours()
    opposes = np.zeros(len(directions), dtype=bool)
    opposes[one[np.vecdot(directions[one], directions[other]) < _OPPOSED]] = True
    return opposes


def _opposes_far_facet(sheets: Sheets, directions: Floats) -> Mask:
    """The facets whose direction is opposed to the one that strays most from their sheet's mean.

    In a trough that plunges slightly, the direction swings round over many facets.
    """
    straying = sheets.least(np.vecdot(directions, sheets.mean(directions)))
    return np.vecdot(directions, directions[straying]) < _OPPOSED
