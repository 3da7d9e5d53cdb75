"""Pictures and ParaView files of fields."""

from wg_dolfinx.output.plots import plot_fields
from wg_dolfinx.output.series import TimeSeries

__all__ = ["TimeSeries", "plot_fields"]
