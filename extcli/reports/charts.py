"""What to draw, as data."""

from dataclasses import dataclass, field

from extcli.numerics.arrays import Array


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


@dataclass(frozen=True)
class Chart:
    title: str
    panels: list[Panel]
