"""What every fit takes: one underlying's clean quotes, as European Black volatilities."""

from dataclasses import dataclass

from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class VolQuotes:
    """One entry a quote, in any order. Quotes of one expiry have equal `times` and `forwards`."""

    times: Array
    forwards: Array
    strikes: Array
    vols: Array
    weights: Array
    """Of the squared errors in volatility."""

    def __len__(self) -> int:
        return self.times.size


class CannotFit(Exception):
    """The quotes do not allow this model; the text says why, for the user."""
