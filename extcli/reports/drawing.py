"""Drawing charts with Matplotlib, which is slow to import and so is loaded with the first figure."""

import io
import logging
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from extcli.errors import UsageError
from extcli.files.destination import open_destination
from extcli.reports.charts import DECISION_COLOURS, Bars, Chart, Histogram, Panel
from extcli.reports.text import evenly, printable

_FORMATS = ("png", "svg", "pdf")
_LETTERS_AN_INCH, _LINE_INCHES = 11, 0.2
_LONGEST_LABEL, _LEGEND_LETTERS = 24, 72
_GAIN, _LOSS, _INK, _RULE = "#2f76ae", "#c8503c", "#3d4856", "#e3e7eb"

# Matplotlib logs warnings about its caches, as where HOME cannot be written. Python prints those that have no handler.
logging.getLogger("matplotlib").addHandler(logging.NullHandler())


def new_figure(width: float, height: float, **options: Any) -> Any:
    """The size is in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), **options)


def _label_axes(axes: Any, drawn: Panel | Histogram) -> None:
    axes.set_xlabel(printable(drawn.x_label), parse_math=False)
    axes.set_ylabel(printable(drawn.y_label), parse_math=False)
    axes.ticklabel_format(useOffset=False)
    axes.grid(color=_RULE)
    axes.set_axisbelow(True)


def _write_at_top(axes: Any, text: str, place: float, line: int, shift: float, **style: Any) -> None:
    """On that line from the top, and `shift` points to the right of a place on the x axis."""
    offset = shift, -1.4 * (line + 0.9) * axes.xaxis.label.get_size()
    axes.annotate(text, (place, 1), offset, axes.get_xaxis_transform(), "offset points", **style)


def _draw_marks(axes: Any, marks: Mapping[str, float], first_line: int = 0) -> None:
    low, high = axes.get_xlim()
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    for index, (label, place) in enumerate(mark for mark in marks.items() if low <= mark[1] <= high):
        axes.axvline(place, color=_INK, linestyle="--", linewidth=0.9)
        shift, side = (4, "left") if place < low + 0.7 * (high - low) else (-4, "right")
        _write_at_top(axes, label, place, first_line + index % 4, shift, ha=side, bbox=backing)


def legend_shape(panel: Panel) -> tuple[int, int]:
    """Its rows and columns."""
    labels = [panel.legend.get(label, label) for label in panel.colours if panel.has_legend]
    columns = max(_LEGEND_LETTERS // (max(map(len, labels), default=0) + 6), 1)
    return -(-len(labels) // columns), columns


def draw_panel(axes: Any, panel: Panel) -> None:
    styles = {name: {"label": panel.legend.get(name, name), "color": one} for name, one in panel.colours.items()}
    for label, line in panel.lines.items():
        axes.plot(panel.x, line, "--" if label in panel.dashed else "-", linewidth=1.8, **styles[label])
    for label, points in panel.points.items():
        axes.plot(points.x, points.y, "o", markersize=4.4, markeredgewidth=0, **styles[label])
        if points.low is not None and points.high is not None:
            # One broken line is far smaller on a page than a line for each range.
            ends = np.column_stack([points.low, points.high, np.full(points.x.size, np.nan)])
            axes.plot(np.repeat(points.x, 3), ends.ravel(), color=panel.colours[label], linewidth=1, alpha=0.5)
    margin = 0.02 * np.ptp(panel.x) * bool(panel.points)
    axes.set_xlim(panel.x[0] - margin, panel.x[-1] + margin)
    bottom, top = axes.get_ylim()
    # The rounding errors of a flat line must not fill the height.
    room = 0.05 * abs(top) + 0.01 if top - bottom < 1e-9 * max(abs(top), 1e-3) else 0
    axes.set_ylim(bottom - room if panel.floor is None else panel.floor, top + room)
    for low, high, decision in panel.visible_bands:
        axes.axvspan(low, high, color=DECISION_COLOURS[decision], alpha=0.12, linewidth=0)
        upright = {"rotation": 90, "va": "top"} if high - low < 0.12 * np.ptp(panel.x) else {}
        _write_at_top(axes, decision, (low + high) / 2, 0, 0, ha="center", **upright)
    _draw_marks(axes, panel.marks, first_line=bool(panel.bands))
    _label_axes(axes, panel)
    if panel.has_legend:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.1, "handlelength": 1.5}
        axes.legend(ncols=legend_shape(panel)[1], frameon=False, **below)


def draw_histogram(axes: Any, histogram: Histogram) -> None:
    values = histogram.values[np.isfinite(histogram.values)]
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    width = max(high - low, 0.01 * abs(high), 1e-4) / np.clip(np.sqrt(values.size) * 1.5, 10, 60)
    # Zero is an edge, so that no bar holds both gains and losses.
    counts, edges = np.histogram(values, width * np.arange(np.floor(low / width), np.floor(high / width) + 2))
    colours = np.where(edges[:-1] < 0, _LOSS, _GAIN)
    axes.bar(edges[:-1] + width / 2, counts, 0.9 * width, color=colours)
    axes.set(xlim=(edges[0] - width / 2, edges[-1] + width / 2), ylim=(0, 1.1 * max(counts.max(), 1)))
    axes.locator_params("y", integer=True)
    _draw_marks(axes, histogram.marks)
    _label_axes(axes, histogram)


def bar_texts(bars: Bars) -> tuple[list[str], list[str]]:
    """The labels, cut to fit, and the amounts."""
    labels = map(printable, bars.labels)
    short = [label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…" for label in labels]
    return short, list(evenly(bars.amounts))


def draw_bars(axes: Any, bars: Bars) -> None:
    """Labels stand at the figure's left edge, each with its whole text as its id, and amounts at the right edge."""
    labels, spelled = bar_texts(bars)
    # What shows as 0 must not fill the width.
    amounts = bars.amounts if any(text.strip("0.") for text in spelled) else [0.0] * len(spelled)
    rows, level = axes.figure.add_axes((0, 0, 1, 1), sharey=axes), 0.0
    for row, amount in enumerate(amounts):
        is_sum = row in (bars.sums or ())
        start = 0.0 if bars.sums is None or is_sum else level
        level, colour = start + amount, _INK if is_sum else _LOSS if amount < 0 else _GAIN
        axes.barh(row, amount, 0.7, start, color=colour, edgecolor=colour, linewidth=0.8)
        if bars.sums is not None and row + 1 < len(amounts):
            axes.plot([level, level], [row + 0.35, row + 0.65], color=_INK, linewidth=1, clip_on=False)
        style = {"va": "center_baseline", "weight": "bold" if is_sum else "normal", "parse_math": False}
        rows.text(0, row, labels[row], gid=f"title {printable(bars.labels[row])}", **style)
        rows.text(1, row, spelled[row], ha="right", **style)
    rows.hlines(np.arange(len(amounts)) + 0.5, 0, 1, color=_RULE, linewidth=1)
    rows.set(xlim=(0, 1), ylim=(len(amounts) - 0.4, -0.6), zorder=-1)
    axes.axvline(0, color=_INK, linewidth=0.7)
    axes.use_sticky_edges = False
    axes.margins(x=0.005)
    rows.set_axis_off()
    axes.set_axis_off()


def figure_of(chart: Chart) -> Any:
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows, width = -(-count // columns), max(5 * columns, 7)

    def wrapped(texts: list[str], room: float) -> list[str]:
        return [line for text in texts for line in textwrap.wrap(printable(text), int(room * width * _LETTERS_AN_INCH))]

    title, notes = wrapped([chart.title], 0.9), wrapped([*chart.notes, chart.warning], 1.15)
    figure = new_figure(width, 4.3 * rows + _LINE_INCHES * (len(title) + len(notes) + 1), layout="constrained")
    figure.suptitle("\n".join(title), parse_math=False)
    if notes:
        figure.supxlabel("\n".join(notes), fontsize=10, parse_math=False)
    for index, panel in enumerate(chart.panels, 1):
        draw_panel(figure.add_subplot(rows, columns, index, title=panel.title), panel)
    return figure


def picture_format(path: str) -> str:
    if (suffix := PurePath(path).suffix.lower().lstrip(".")) not in _FORMATS:
        raise UsageError(f"-o {path}: expected a name that ends in {', '.join('.' + name for name in _FORMATS)}")
    return suffix


def encoded(figure: Any, format: str) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # The reader sees the empty box that stands for a letter which the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format=format, dpi=110)
    return picture.getvalue()


def save(figure: Any, path: str) -> None:
    picture = encoded(figure, picture_format(path))
    with open_destination(path) as stream:
        stream.write(picture)


def draw(chart: Chart, path: str) -> None:
    save(figure_of(chart), path)
