"""What to draw, as data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from extcli.numerics.arrays import Array

DECISION_COLOURS = {"expire": "#7f7f7f", "extend": "#1f77b4", "exercise": "#d95f02"}
_COLOURS = (
    "#1f77b4",
    "#d95f02",
    "#2a9d58",
    "#8a56b8",
    "#c2305a",
    "#8c6d31",
    "#17a2b8",
    "#666666",
    "#b5a300",
    "#e377c2",
)


@dataclass(frozen=True)
class Points:
    """Observations, each with a range if `low` and `high` are given."""

    x: Array
    y: Array
    low: Array | None = None
    high: Array | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    x: Array
    lines: dict[str, Array]
    marks: dict[str, float] = field(default_factory=dict)
    """Labelled places on the x axis."""
    bands: list[tuple[float, float, str]] = field(default_factory=list)
    """Stretches of the x axis, each with its decision."""
    floor: float | None = None
    points: dict[str, Points] = field(default_factory=dict)
    legend: dict[str, str] = field(default_factory=dict)
    """Fuller words for some labels."""
    dashed: Collection[str] = ()
    """Lines that may lie on top of another."""

    @property
    def has_legend(self) -> bool:
        return len(self.colours) > 1 or bool(self.legend)

    @property
    def visible_bands(self) -> list[tuple[float, float, str]]:
        clipped = ((max(low, self.x[0]), min(high, self.x[-1]), decision) for low, high, decision in self.bands)
        return [band for band in clipped if band[0] < band[1]]

    @property
    def colours(self) -> dict[str, str]:
        """A line and points with one label share a colour."""
        labels = dict.fromkeys([*self.lines, *self.points])
        return {
            label: DECISION_COLOURS.get(label, _COLOURS[index % len(_COLOURS)]) for index, label in enumerate(labels)
        }


@dataclass(frozen=True)
class Chart:
    title: str
    panels: list[Panel]
    notes: Sequence[str] = ()
    warning: str = ""


@dataclass(frozen=True)
class Bars:
    """One amount for each label. For a page only."""

    title: str
    labels: list[str]
    amounts: list[float]
    sums: Collection[int] | None = None
    """If given, a waterfall: each bar starts where the last one ended, except those at these positions."""


@dataclass(frozen=True)
class Histogram:
    """For a page only."""

    title: str
    x_label: str
    y_label: str
    values: Array
    marks: dict[str, float] = field(default_factory=dict)
