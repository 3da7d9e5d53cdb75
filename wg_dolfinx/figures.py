"""The Matplotlib figure that the package's plots return.

Matplotlib is slow to import, so import this module only where a figure is made.
"""

from __future__ import annotations

from io import BytesIO

from matplotlib.figure import Figure

# The white border of a picture, in inches.
MARGIN = 0.15


class NotebookFigure(Figure):
    """A figure that Jupyter shows as a picture.

    Jupyter can show a plain `Figure` only once pyplot has started its backend. This one needs no
    pyplot, which would also keep the figure alive, and show it a second time.
    """

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png", bbox_inches="tight", pad_inches=MARGIN)
        return picture.getvalue()
