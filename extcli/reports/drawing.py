"""Drawing charts with Matplotlib."""

import io
from pathlib import PurePath
from typing import Any

from extcli.errors import UsageError, import_extra
from extcli.files.destination import open_destination
from extcli.reports.charts import Chart, Panel
from extcli.reports.text import printable

_FORMATS = ("png", "svg", "pdf")
_COLOURS = {"expire": "#7f7f7f", "extend": "#1f77b4", "exercise": "#d95f02"}


def require_matplotlib() -> Any:
    return import_extra("matplotlib.figure", "plot", "Drawing")


def picture_format(path: str) -> str:
    if (suffix := PurePath(path).suffix.lower().lstrip(".")) not in _FORMATS:
        raise UsageError(f"-o {path}: expected a name that ends in {', '.join('.' + name for name in _FORMATS)}")
    return suffix


def _draw_panel(axes: Any, panel: Panel) -> None:
    for label, line in panel.lines.items():
        axes.plot(panel.x, line, label=label, color=_COLOURS.get(label), linewidth=1.6)
    for label, points in panel.points.items():
        (dots,) = axes.plot(points.x, points.y, ".", markersize=4, label=label)
        if points.low is not None and points.high is not None:
            axes.vlines(points.x, points.low, points.high, color=dots.get_color(), linewidth=0.7, alpha=0.6)
    for low, high, decision in panel.bands:
        if high > panel.x[0] and low < panel.x[-1]:
            axes.axvspan(
                max(low, panel.x[0]), min(high, panel.x[-1]), color=_COLOURS[decision], alpha=0.12, linewidth=0
            )
    for label, place in panel.marks.items():
        axes.axvline(place, color="black", linestyle=":", linewidth=0.9)
        axes.annotate(
            label, (place, 0.5), xycoords=("data", "axes fraction"), rotation=90, ha="right", va="center", fontsize=8
        )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, xlim=(panel.x[0], panel.x[-1]))
    axes.set_ylim(bottom=panel.floor)
    axes.grid(alpha=0.25)
    if len(panel.lines) + len(panel.points) > 1:
        axes.legend(fontsize=8, title="shaded: the decision" if panel.bands else None, title_fontsize=8)


def draw(chart: Chart, path: str) -> None:
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = require_matplotlib().Figure(figsize=(max(5 * columns, 7), 4 * rows + 0.4), layout="constrained")
    figure.suptitle(printable(chart.title), parse_math=False)
    for index, panel in enumerate(chart.panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, index), panel)
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format(path), dpi=110)
    with open_destination(path) as stream:
        stream.write(picture.getvalue())
