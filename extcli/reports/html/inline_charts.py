"""A chart as part of a page: sized for its column, and as SVG whose labels stay text."""

import re
from typing import Any

import numpy as np

from extcli.reports import drawing
from extcli.reports.charts import Bars, Histogram, Panel
from extcli.reports.text import escaped

_WIDTH, _PLOT, _BELOW_PLOT = 520, 224, 40
_LETTER, _LINE, _BAR = 7.4, 19, 22
"""In points, which a page shows as about a pixel each."""
_STYLE = {
    "svg.fonttype": "none",
    "font.family": "DejaVu Sans",
    "font.size": 11.5,
    **{f"axes.spines.{side}": False for side in ("left", "top", "right")},
    **dict.fromkeys(("text.color", "axes.labelcolor"), "#1c2530"),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), "#566270"),
    "ytick.left": False,
}
_NEEDLESS = re.compile(r"<(metadata|style)\b.*?</\1>|(?<=>)\s+(?=<(?!/text))", re.DOTALL)
_NEEDLESS_IN_TAG = re.compile(r'(?<=^<g) id="[^"]*"|; font-family: [^;"]*|xlink:|(?<=\.\d\d)\d+')


def _axes(left: float, right: float, height: float, below: float = 0, above: float = 0) -> Any:
    """With these margins. Matplotlib's own layout would take as long again as the drawing."""
    whole = below + height + above
    figure = drawing.new_figure(_WIDTH / 72, whole / 72)
    return figure.add_axes((left / _WIDTH, below / whole, 1 - (left + right) / _WIDTH, height / whole))


def _spell_ticks(axis: Any) -> list[str]:
    """Round numbers with even decimals, and millions as 5m."""
    axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 5, 10])
    places, (low, high) = axis.get_majorticklocs(), axis.get_view_interval()
    step = places[1] - places[0]
    unit, suffix = (1e9, "bn") if step >= 1e9 else (1e6, "m") if step >= 1e6 else (1, "")
    decimals = max(0, -int(np.floor(np.log10(step / unit) + 1e-9)))
    places = places[(places >= low) & (places <= high)]
    labels = [f"{place / unit:z,.{decimals}f}{suffix if place else ''}" for place in places]
    axis.set_ticks(places, labels)
    return labels


def _figure(drawn: Panel | Histogram | Bars) -> Any:
    if isinstance(drawn, Bars):
        left, right = (12 + _LETTER * max(map(len, texts)) for texts in drawing.bar_texts(drawn))
        drawing.draw_bars(axes := _axes(left, right, _BAR * (len(drawn.labels) + 0.2)), drawn)
        return axes.figure
    if isinstance(drawn, Panel):
        axes = _axes(0, 18, _PLOT, _BELOW_PLOT + _LINE * drawing.legend_shape(drawn)[0], 8)
        drawing.draw_panel(axes, drawn)
    else:
        drawing.draw_histogram(axes := _axes(0, 18, _PLOT, _BELOW_PLOT, 8), drawn)
    _spell_ticks(axes.xaxis)
    left, box = (26 + _LETTER * max(map(len, _spell_ticks(axes.yaxis)))) / _WIDTH, axes.get_position()
    axes.set_position((left, box.y0, box.x1 - left, box.height))
    axes.xaxis.set_label_coords(0.5, -21 / _PLOT)
    axes.yaxis.set_label_coords(13 / _WIDTH, (box.y0 + box.y1) / 2, axes.figure.transFigure)
    return axes.figure


def _tidied(tag: re.Match[str]) -> str:
    """Groups lose their ids, which every chart would repeat. Text takes the page's font, and numbers two decimals."""
    if tooltip := re.fullmatch(r'<g id="title (.*)">', tag[0]):
        return f"<g><title>{tooltip[1]}</title>"
    return _NEEDLESS_IN_TAG.sub("", tag[0])


def inline_svg(drawn: Panel | Histogram | Bars, number: int) -> str:
    """The ids within it follow from `number`, so the same page comes out each time, and no two charts share one."""
    from matplotlib import style

    # No matplotlibrc has a say in a page.
    with style.context(["default", _STYLE, {"svg.hashsalt": str(number)}]):
        svg = drawing.encoded(_figure(drawn), "svg").decode()
    view, content = re.split(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', svg)[1:]
    # Matplotlib has escaped the user's text, so only a tag can start with <.
    content = re.sub(r"<[^>]*>", _tidied, _NEEDLESS.sub("", content))
    return f'<svg {view} role="img" aria-label="{escaped(drawn.title)}">{content.strip()}'
