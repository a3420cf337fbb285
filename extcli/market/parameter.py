"""The declaration of a number that a model takes from the market."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    """Its column, its checks, its scenario shifts and its Greek `d_<name>` all follow from this."""

    name: str
    help: str
    low: float
    high: float
    scale: float
    """Its usual size. A bump is a share of the value, or of this where the value is smaller."""
    percent: bool = False
    """People often quote it in percent."""
    is_price: bool = False
    """It is positive and in units of the spot, and is bumped as the spot is."""
    per: str | None = None
    """The parameter that `scale` is per unit of."""
    default: float | None = None
    since: int = 1
    """The format version in which its column appeared."""
