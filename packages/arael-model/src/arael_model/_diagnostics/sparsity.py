"""A picture of the Hessian's block pattern."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from arael_model._solving.structure import Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 700


def plot(structure: Structure, path: Any, axes: Axes | None) -> Axes:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plot_hessian needs matplotlib: pip install matplotlib") from None
    if axes is None and path is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=(7, 7))[1]
    elif axes is None:
        axes = Figure(figsize=(7, 7), layout="constrained").subplots()
    pattern, size = structure.pattern, max(structure.pattern.size, 1)
    rows, cols, _ = pattern.entries()
    pixels = min(size, _PIXELS)
    filled = np.zeros((pixels, pixels), np.bool_)
    filled[rows * pixels // size, cols * pixels // size] = True
    extent = (0, size, size, 0)
    axes.imshow(
        filled | filled.T, cmap="Blues", vmin=0, vmax=1.2, extent=extent, interpolation="none"
    )
    segments = structure.unknowns.moving
    for segment in segments[1:]:
        axes.axhline(segment.step.start, color="0.6", linewidth=0.6)
        axes.axvline(segment.step.start, color="0.6", linewidth=0.6)
    axes.set_yticks(
        [(segment.step.start + segment.step.stop) / 2 for segment in segments],
        [segment.store.node.path or "root" for segment in segments],
    )
    stored = 2 * pattern.value_count - int((pattern.sizes**2).sum())
    axes.set_title(f"Hessian: {pattern.size} unknowns, {stored / size**2:.2%} filled")
    if path is not None:
        figure: Any = axes.figure
        figure.savefig(path, dpi=150)
    return axes
