"""A panel of bars for each problem."""

import math
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness.process import Skipped
from benchmarks.harness.report import cell

Panel = Mapping[str, Mapping[str, float]]  # bar -> series -> milliseconds

_COLUMNS = 4
_STRESSED, _PLAIN = ("#1560a8", "#8fbbe3"), ("#666666", "#bdbdbd")


def draw(
    path: Path,
    title: str,
    panels: Mapping[str, Panel],
    series: tuple[str, str],
    stressed: Collection[str],
    *,
    logarithmic: bool = False,
) -> None:
    """Each bar has a dark half for the first series and a light one for the second."""
    if find_spec("matplotlib") is None:
        raise Skipped("pip install matplotlib")
    if not panels:
        raise Skipped("nothing was measured")
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    columns = min(_COLUMNS, len(panels))
    rows, slots = math.ceil(len(panels) / columns), max(map(len, panels.values()))
    size = (max(7, 3.6 * columns), 0.8 + rows * (0.6 + 0.34 * slots))
    figure = Figure(figsize=size, layout="constrained")
    for index, (name, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        for slot, (bar, times) in enumerate(panel.items()):
            colours = _STRESSED if bar in stressed else _PLAIN
            for shift, label, colour in zip((-0.21, 0.21), series, colours, strict=True):
                if label in times:
                    place = slot + shift if len(times) > 1 else slot
                    drawn = axes.barh(place, times[label], 0.4, color=colour)
                    axes.bar_label(drawn, [cell(times[label])], padding=2, fontsize=7)
        values = [time for times in panel.values() for time in times.values()]
        if logarithmic:
            axes.set(xscale="log", xlim=(min(values) / 2, max(values) * 4))
            axes.minorticks_off()
        else:
            axes.set_xlim(0, max(values) * 1.2)
        axes.set_yticks(range(len(panel)), list(panel))
        axes.set_ylim(slots - 0.5, -0.5)
        axes.set_title(name, loc="left", fontsize=10, fontweight="bold")
        axes.tick_params(labelsize=8, left=False)
        axes.spines[["top", "right"]].set_visible(False)
    keys = [Patch(color=colour, label=label) for colour, label in zip(_PLAIN, series, strict=True)]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=120)
