"""Pictures of errors against the mesh size h or the time step Δt, on logarithmic axes.

A study solves one problem for several degrees k, meshes and time steps dt. Its *axis* is the option
that is refined, one of `AXES`, and a run's *spacing* is then its h or Δt.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from wg_dolfinx.verification.convergence import AXES, Results, orders, refinements, spacing
from wg_dolfinx.verification.run import ERRORS, StudyRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Curve:
    """One error, over a sequence of ever finer runs.

    Attributes:
        label: Its name in the legend.
        spacings: The h or Δt of each run.
        errors: The computed error of each run.
        printed: The error that the paper prints for each run, if there is one.
    """

    label: str
    spacings: Sequence[float]
    errors: Sequence[float]
    printed: Sequence[float] = ()


def plot_study(path: Path, results: Results, axis: str) -> bool:
    """Plot each error of a study against h or Δt.

    Args:
        path: The picture to write.
        results: The result of each run.
        axis: "M" or "h" to plot against the size of the cells, or "dt" to plot against Δt.

    Returns:
        False, with no file written, if the study does not vary that axis.
    """
    sequences = refinements(results, axis)  # lists of runs that differ only along this axis
    if not sequences:
        return False

    lam_varies = len({run.lam for run in results}) > 1
    panels = {}
    for name in ERRORS:
        panels[name] = [_curve(runs, results, name, axis, lam_varies) for runs in sequences]

    run = sequences[-1][0]  # Any run will do: they differ only in k, λ, the mesh and dt.
    meshes = f"{run.cells} cells" if run.mesh is None else "own meshes"
    title = f"{run.solution_name} solution, {run.dim}D, {meshes}, {run.stabiliser} stabiliser"
    plot_curves(path, title, AXES[axis], panels)
    return True


def _curve(
    runs: list[StudyRun], results: Results, error_name: str, axis: str, lam_varies: bool
) -> Curve:
    first = runs[0]
    mesh = f"M = {first.M}" if first.mesh is None else f"h = {first.mesh.h:.3g}"
    held_fixed = [f"k = {first.k}", mesh if axis == "dt" else first.stepping]
    if lam_varies:
        held_fixed.append(f"λ = {first.lam:g}")
    return Curve(
        label=", ".join(held_fixed),
        spacings=[spacing(run, axis) for run in runs],
        errors=[getattr(results[run], error_name) for run in runs],
    )


def plot_curves(path: Path, title: str, x_label: str, panels: Mapping[str, list[Curve]]) -> None:
    """Draw a panel for each quantity. The legend gives each curve's last order of convergence.

    Args:
        path: The picture to write.
        title: A line above the panels.
        x_label: The name of the spacing.
        panels: The curves of each quantity, by the quantity's name.
    """
    from matplotlib.figure import Figure

    legend_height = 0.2 * (1 + max(map(len, panels.values())))  # inches
    figure = Figure(figsize=(4.4 * len(panels), 4.0 + legend_height), layout="constrained")
    figure.suptitle(title)
    all_axes = figure.subplots(1, len(panels))
    for axes, (quantity, curves) in zip(all_axes, panels.items(), strict=True):
        _draw_panel(axes, curves)
        axes.set(title=quantity, xlabel=x_label, ylabel="relative $L^2$ error")
    figure.savefig(path, dpi=110)


def _draw_panel(axes: Axes, curves: list[Curve]) -> None:
    ticks: set[float] = set()
    for curve in curves:
        _draw_curve(axes, curve)
        ticks.update(curve.spacings)

    if any(curve.printed for curve in curves):
        # An empty line, which explains the rings in the legend.
        axes.plot([], [], "o", color="grey", fillstyle="none", label="printed in the paper")

    axes.set_xticks(sorted(ticks), [f"{tick:.3g}" for tick in sorted(ticks)])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    # Below the panel, where it hides no curve.
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16))


def _draw_curve(axes: Axes, curve: Curve) -> None:
    """Draw the computed errors as a line, and any printed ones as rings of the same colour."""
    last_order = orders(curve.spacings, curve.errors)[-1]
    label = curve.label if last_order is None else f"{curve.label}: order {last_order:z.2f}"
    (line,) = axes.loglog(curve.spacings, curve.errors, ".-", label=label)
    if curve.printed:
        colour = line.get_color()
        axes.plot(curve.spacings, curve.printed, "o", color=colour, fillstyle="none", markersize=9)
