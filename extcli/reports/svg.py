"""Charts as inline SVG, so that a page needs no drawing library and its labels stay text."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from extcli.numerics.arrays import Array
from extcli.reports.charts import DECISION_COLOURS, Bars, Histogram, Panel
from extcli.reports.text import escaped, evenly

_WIDTH, _HEIGHT = 520, 270
_LETTER, _LINE, _BAR = 6.8, 16, 22
"""The room for a character, a line of text and a bar."""
_LONGEST_LABEL = 24
_GAIN, _LOSS, _SUM, _GRID, _INK = "#2f76ae", "#c8503c", "#3d4856", "#e3e7eb", "#3d4856"


def _element(tag: str, content: str = "", /, **attributes: object) -> str:
    spelled = (
        f'{name.strip("_").replace("_", "-")}="{format(value, ".1f" if isinstance(value, float) else "")}"'
        for name, value in attributes.items()
    )
    return f"<{tag} {' '.join(spelled)}>{content}</{tag}>"


def _text(x: float, y: float, text: str, anchor: str = "start", **attributes: object) -> str:
    return _element("text", escaped(text), x=x, y=y, text_anchor=anchor, **attributes)


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, **attributes: object) -> str:
    return _element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **attributes)


def _picture(title: str, height: float, parts: Iterable[str]) -> str:
    return _element("svg", "".join(parts), viewBox=f"0 0 {_WIDTH} {height:.0f}", role="img", aria_label=escaped(title))


def _span(columns: Iterable[Array | None], margin: float = 0.0) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *(np.ravel(column) for column in columns if column is not None)])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    room = margin * (high - low) if high - low > 1e-9 * max(abs(high), 1e-3) else 0.05 * abs(high) + 0.01
    return low - room, high + room


def _ticks(low: float, high: float, least_step: float = 0.0) -> dict[float, str]:
    rough = max((high - low) / 6, least_step)
    power = 10 ** np.floor(np.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    unit, suffix = (1e9, "bn") if step >= 1e9 else (1e6, "m") if step >= 1e6 else (1, "")
    decimals = max(0, -int(np.floor(np.log10(step / unit) + 1e-9)))
    places = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return {float(place): f"{place / unit:z,.{decimals}f}{suffix if place else ''}" for place in places}


@dataclass
class _Axes:
    xs: tuple[float, float]
    ys: tuple[float, float]
    counts: bool = False

    def __post_init__(self) -> None:
        self.y_ticks = _ticks(*self.ys, least_step=self.counts)
        self.left = 26 + _LETTER * max(map(len, self.y_ticks.values()), default=1)
        self.right, self.top, self.bottom = _WIDTH - 18.0, 8.0, _HEIGHT - 38.0

    def x(self, value: float) -> float:
        return float(np.interp(value, self.xs, (self.left, self.right)))

    def y(self, value: float) -> float:
        return float(self.bottom + (self.top - self.bottom) * (value - self.ys[0]) / (self.ys[1] - self.ys[0]))

    def frame(self, x_label: str, y_label: str) -> Iterator[str]:
        for value, label in self.y_ticks.items():
            yield _line(self.left, self.y(value), self.right, self.y(value), _GRID)
            yield _text(self.left - 5, self.y(value) + 4, label, "end", class_="soft")
        for value, label in _ticks(*self.xs).items():
            yield _line(self.x(value), self.top, self.x(value), self.bottom + 3, _GRID)
            yield _text(self.x(value), self.bottom + 15, label, "middle", class_="soft")
        yield _line(self.left, self.bottom, self.right, self.bottom, _INK)
        yield _text((self.left + self.right) / 2, self.bottom + 32, x_label, "middle")
        yield _text(-(self.top + self.bottom) / 2, 11, y_label, "middle", transform="rotate(-90)")

    def clipped(self, parts: Iterable[str]) -> str:
        box = {"x": self.left, "y": self.top, "width": self.right - self.left, "height": self.bottom - self.top}
        return _element("svg", "".join(parts), viewBox=" ".join(f"{side:.1f}" for side in box.values()), **box)

    def marks(self, marks: Mapping[str, float], first_line: int = 0) -> Iterator[str]:
        shown = {label: self.x(place) for label, place in marks.items() if self.xs[0] <= place <= self.xs[1]}
        yield from (_line(x, self.top, x, self.bottom, _INK, stroke_dasharray="3 3") for x in shown.values())
        for index, (label, x) in enumerate(shown.items()):
            fits = x + _LETTER * len(label) < _WIDTH
            y = self.top + 12 + _LINE * (first_line + index % 4)
            yield _text(x + (4 if fits else -4), y, label, "start" if fits else "end", class_="mark")


def _stroke(drawn: Panel, label: str) -> dict[str, str]:
    return {"stroke": drawn.colours[label], "stroke_dasharray": "5 3" if label in drawn.dashed else "none"}


def _curves(axes: _Axes, drawn: Panel) -> Iterator[str]:
    for low, high, decision in drawn.visible_bands:
        box = {"x": axes.x(low), "y": axes.top, "width": axes.x(high) - axes.x(low), "height": axes.bottom - axes.top}
        yield _element("rect", "", fill=DECISION_COLOURS[decision], opacity="0.12", **box)
        if box["width"] > _LETTER * len(decision):
            yield _text(box["x"] + box["width"] / 2, axes.top + 12, decision, "middle", class_="soft")
    colours = drawn.colours
    for label, line in drawn.lines.items():
        for known, run in groupby(zip(drawn.x, line, strict=True), lambda point: bool(np.isfinite(point[1]))):
            if known:
                path = " ".join(f"{axes.x(x):.1f},{axes.y(y):.1f}" for x, y in run)
                yield _element("polyline", points=path, fill="none", stroke_width=1.8, **_stroke(drawn, label))
    for label, points in drawn.points.items():
        for at in np.flatnonzero(np.isfinite(points.x + points.y)):
            x = axes.x(points.x[at])
            if points.low is not None and points.high is not None and np.isfinite(points.low[at] + points.high[at]):
                yield _line(x, axes.y(points.low[at]), x, axes.y(points.high[at]), colours[label], opacity=0.5)
            yield _element("circle", cx=x, cy=axes.y(points.y[at]), r=2.2, fill=colours[label])


def panel(drawn: Panel) -> str:
    observed = drawn.points.values()
    low, high = _span([*drawn.lines.values(), *(y for one in observed for y in (one.y, one.low, one.high))], 0.05)
    xs = _span([drawn.x, *(one.x for one in observed)], 0.02 if observed else 0.0)
    axes = _Axes(xs, (low if drawn.floor is None or not drawn.floor < high else drawn.floor, high))
    parts = [
        *axes.frame(drawn.x_label, drawn.y_label),
        axes.clipped(_curves(axes, drawn)),
        *axes.marks(drawn.marks, bool(drawn.bands)),
    ]
    legend = list(drawn.colours.items()) if drawn.has_legend else []
    x, y = axes.left, _HEIGHT + (_LINE - 4.0 if legend else -4.0)
    for label, colour in legend:
        words = drawn.legend.get(label, label)
        room = 34 + _LETTER * len(words)
        if x + room > _WIDTH and x > axes.left:
            x, y = axes.left, y + _LINE
        if label in drawn.lines:
            parts.append(
                _element("line", x1=x, y1=y - 4, x2=x + 16, y2=y - 4, stroke_width=2.5, **_stroke(drawn, label))
            )
        if label in drawn.points:
            parts.append(_element("circle", cx=x + 8, cy=y - 4, r=3, fill=colour))
        parts.append(_text(x + 21, y, words))
        x += room
    return _picture(drawn.title, y + 6, parts)


def histogram(drawn: Histogram) -> str:
    values = drawn.values[np.isfinite(drawn.values)]
    low, high = _span([values], 0.02)
    width = (high - low) / np.clip(np.sqrt(values.size) * 1.5, 10, 60)
    # Zero is an edge, so that no bar holds both gains and losses.
    counts, edges = np.histogram(values, width * np.arange(np.floor(low / width), np.ceil(high / width) + 1))
    axes = _Axes((edges[0], edges[-1]), (0, 1.1 * max(counts.max(), 1)), counts=True)
    columns = (
        _element(
            "rect",
            x=axes.x(start) + 0.5,
            y=axes.y(count),
            width=axes.x(end) - axes.x(start) - 1,
            height=axes.bottom - axes.y(count),
            fill=_LOSS if start + end < 0 else _GAIN,
        )
        for start, end, count in zip(edges, edges[1:], counts, strict=False)
        if count
    )
    return _picture(
        drawn.title, _HEIGHT, [*axes.frame(drawn.x_label, drawn.y_label), *columns, *axes.marks(drawn.marks)]
    )


def bars(drawn: Bars) -> str:
    """Labels on the left, and amounts in a column on the right."""
    starts, level, spelled = [], 0.0, evenly(drawn.amounts)
    # What shows as 0 must not fill the width.
    amounts = drawn.amounts if any(text.strip("0.") for text in spelled) else [0.0] * len(spelled)
    for index, amount in enumerate(amounts):
        starts.append(0.0 if drawn.sums is None or index in drawn.sums else level)
        level = starts[-1] + amount
    ends = np.add(starts, amounts)
    left = 10 + 1.1 * _LETTER * min(max(map(len, drawn.labels), default=0), _LONGEST_LABEL)
    right = _WIDTH - 12 - 1.1 * _LETTER * max(map(len, spelled), default=0)
    span, height = _span([np.zeros(1), np.array(starts), ends]), _BAR * len(starts) + 4.0
    zero, parts = float(np.interp(0, span, (left, right))), []
    for index, (label, amount) in enumerate(zip(drawn.labels, amounts, strict=True)):
        start, end = map(float, np.interp((starts[index], ends[index]), span, (left, right)))
        y, is_sum = _BAR * index + 2.0, index in (drawn.sums or ())
        weight = "bold" if is_sum else "normal"
        short = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
        box = {"x": min(start, end), "y": y + 3, "width": max(abs(end - start), 1.0), "height": _BAR - 6}
        row = [
            f"<title>{escaped(label)}</title>",
            _line(0, y + _BAR, _WIDTH, y + _BAR, _GRID),
            _text(0, y + 15, short, font_weight=weight),
            _element("rect", "", fill=_SUM if is_sum else _LOSS if amount < 0 else _GAIN, **box),
            _text(_WIDTH - 1, y + 15, spelled[index], "end", font_weight=weight),
        ]
        if drawn.sums is not None and index + 1 < len(starts):
            row.append(_line(end, y + _BAR - 3, end, y + _BAR + 3, _INK))
        parts.append(f"<g>{''.join(row)}</g>")
    return _picture(drawn.title, height, [*parts, _line(zero, 0, zero, height, _INK, stroke_width=0.7)])
