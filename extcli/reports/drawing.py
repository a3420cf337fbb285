"""Drawing charts with Matplotlib."""

import io
import textwrap
import warnings
from pathlib import PurePath
from typing import Any

from extcli.errors import UsageError, import_extra
from extcli.files.destination import open_destination
from extcli.reports.charts import DECISION_COLOURS, Chart, Panel
from extcli.reports.text import printable

_FORMATS = ("png", "svg", "pdf")
_LETTERS_AN_INCH, _LINE_INCHES = 11, 0.2


def require_matplotlib() -> Any:
    return import_extra("matplotlib.figure", "plot", "Drawing")


def picture_format(path: str) -> str:
    if (suffix := PurePath(path).suffix.lower().lstrip(".")) not in _FORMATS:
        raise UsageError(f"-o {path}: expected a name that ends in {', '.join('.' + name for name in _FORMATS)}")
    return suffix


def _draw_panel(axes: Any, panel: Panel) -> None:
    colours, named = panel.colours, panel.legend
    for label, line in panel.lines.items():
        style = "--" if label in panel.dashed else "-"
        axes.plot(panel.x, line, style, label=named.get(label, label), color=colours[label], linewidth=1.6)
    for label, points in panel.points.items():
        axes.plot(points.x, points.y, ".", markersize=4, label=named.get(label, label), color=colours[label])
        if points.low is not None and points.high is not None:
            axes.vlines(points.x, points.low, points.high, color=colours[label], linewidth=0.7, alpha=0.6)
    beside = {"xycoords": ("data", "axes fraction"), "fontsize": 8}
    for low, high, decision in panel.visible_bands:
        axes.axvspan(low, high, color=DECISION_COLOURS[decision], alpha=0.12, linewidth=0)
        upright = 90 * (high - low < 0.13 * (panel.x[-1] - panel.x[0]))
        axes.annotate(decision, ((low + high) / 2, 0.98), ha="center", va="top", rotation=upright, **beside)
    for label, place in panel.marks.items():
        axes.axvline(place, color="black", linestyle=":", linewidth=0.9)
        axes.annotate(label, (place, 0.62), rotation=90, ha="right", va="center", **beside)
    axes.set(title=panel.title, xlabel=panel.x_label, xlim=(panel.x[0], panel.x[-1]))
    axes.set_ylabel(printable(panel.y_label), parse_math=False)
    axes.set_ylim(bottom=panel.floor)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.25)
    if panel.has_legend:
        # The top of a panel with bands holds their names.
        axes.legend(fontsize=8, bbox_to_anchor=(0, 0, 1, 0.93) if panel.bands else None)


def figure_of(chart: Chart) -> Any:
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows, width = -(-count // columns), max(5 * columns, 7)

    def wrapped(texts: list[str], room: float) -> list[str]:
        return [line for text in texts for line in textwrap.wrap(printable(text), int(room * width * _LETTERS_AN_INCH))]

    title, notes = wrapped([chart.title], 0.9), wrapped([*chart.notes, chart.warning], 1.15)
    height = 4 * rows + _LINE_INCHES * (len(title) + len(notes) + 1)
    figure = require_matplotlib().Figure(figsize=(width, height), layout="constrained")
    figure.suptitle("\n".join(title), parse_math=False)
    if notes:
        figure.supxlabel("\n".join(notes), fontsize=10, parse_math=False)
    for index, panel in enumerate(chart.panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, index), panel)
    return figure


def save(figure: Any, path: str) -> None:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # The reader sees the empty box that stands for a letter which the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format=picture_format(path), dpi=110)
    with open_destination(path) as stream:
        stream.write(picture.getvalue())


def draw(chart: Chart, path: str) -> None:
    save(figure_of(chart), path)
