"""Pictures and ParaView files of fields.

Start at `series.TimeSeries`, which turns fields into `pieces`, written by `vtu` and `pvd`.
Or at `plots.plot_fields`: a `scene` deforms the body (`joining`), chooses the view (`framing`) and
turns it into pixels (`raster`). Both evaluate fields through `sampling`, and compile no form.
`source_fields` first moves those of the mesh that polytopes were made from.
"""

from wg_dolfinx.output.plots import plot_fields
from wg_dolfinx.output.series import TimeSeries

__all__ = ["TimeSeries", "plot_fields"]
