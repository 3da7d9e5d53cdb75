"""Pictures and ParaView files of fields.

For ParaView files, start at `series.TimeSeries`. Its `piece_maker` turns fields into each rank's
piece of the output, with the edges of polytopes from `outlines`. `vtu` writes the pieces, and `pvd`
the index of the times.

For pictures, start at `plots.plot_fields`. `joining` closes the false gaps in a displacement, but
keeps the true ones (`fault_sides`). A `scene` deforms the body (`magnification`), chooses the view
(`framing`) and turns its `surface` into pixels (`raster`). `panels` makes the figure from those,
with `colours` and `labels`.

Both take users' input through `fields`, and evaluate it through `sampling`. Functions of the mesh
that polytopes were made from are first moved onto the polytopes by `source_fields`.
"""

from wg_dolfinx.output.plots import plot_fields
from wg_dolfinx.output.series import TimeSeries

__all__ = ["TimeSeries", "plot_fields"]
