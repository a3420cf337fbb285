"""One underlying's quotes as they came and as every fit takes them, and the reasons for leaving one out."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import ClassVar, Self

import numpy as np

from extcli.numerics.arrays import Array

TAKEN_AS_EUROPEAN = (
    "the quotes were taken as European, but listed stock options are American, as are most on futures; give --set "
    "exercise=american or european"
)


class LeftOut(IntEnum):
    label: str
    """What the summary counts it under."""
    text: str

    def __new__(cls, code: int, label: str = "", text: str = "") -> Self:
        member = int.__new__(cls, code)
        member._value_, member.label, member.text = code, label, text
        return member

    USED = 0, "used", ""
    UNREADABLE = 1, "unreadable", ""
    EXPIRED = 2, "expired", "expired: its expiry is not after the valuation date"
    OTHER_DAY = 3, "stale", "stale: its as_of is not the valuation date"
    NO_PRICE = 4, "without a price", "no price: it has no bid and ask, premium or implied_vol"
    NO_BID = 5, "without a bid", "zero bid, or none"
    NO_ASK = 6, "without an ask", "zero ask, or none"
    CROSSED = 7, "crossed", "crossed: the bid is above the ask"
    OLD_TRADE = 8, "stale", "stale: its last trade was on an earlier day"
    OLD_QUOTE = 9, "stale", "stale: it has not traded lately, and misses the parity of those that have"
    NO_WEIGHT = 10, "of no weight", "its weight is 0"
    OTHER_SERIES = 11, "of a second series", "another series expires on the same day, and that one is fitted"
    ADJUSTED = 12, "of an adjusted series", "its series was adjusted, and delivers something else than the standard one"
    DUPLICATE = 13, "duplicate", "duplicate: another quote has the same expiry, strike and side"
    NO_FORWARD = 14, "without a forward", "its expiry's forward is too far from the spot for so short a time"
    NO_FUTURE = 15, "without a future", "its expiry's future has no price"
    LATER_CONTRACT = 16, "on a later contract", "its future is not the nearest one that lasts to its expiry"
    AWAY = 17, "away from the money", "away from the money: the model is fitted at the money"
    BELOW_INTRINSIC = 18, "arbitrageable", "arbitrage: the price is below the option's intrinsic value"
    ABOVE_CEILING = 19, "arbitrageable", "arbitrage: the price is above the most that the option can pay"
    OFF_PARITY = 20, "stale", "stale: with its twin, it misses put-call parity by more than their spreads"
    IN_THE_MONEY = 21, "in the money", "in the money: the out-of-the-money side is fitted"
    VAGUE = 22, "too wide", "too wide, or too little time value, to determine a volatility"
    TOO_HIGH = 23, "above 500%", "its volatility is above 500%"
    OFF_SMILE = 24, "stale", "stale: far off the smile that its neighbours lie on"
    NOT_MONOTONE = 25, "arbitrageable", "arbitrage: a vertical spread with a nearby strike is free money"
    NOT_CONVEX = 26, "arbitrageable", "arbitrage: a butterfly with nearby strikes has a negative price"
    CALENDAR = 27, "arbitrageable", "arbitrage: a calendar spread with another expiry has a negative price"
    NOT_FITTED = 28, "not fitted", "its underlying could not be fitted"
    NO_VOL = 29, "without a quote", "no quote: its normal_vol is empty or 0"
    REPEATED = 30, "duplicate", "duplicate: another quote has the same terms and volatility"
    STRAY = 31, "far off the others", "far off the quotes of the nearest expiries and tenors"


@dataclass
class Remarks:
    """For the summary."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """They put prices on the market in doubt, and are stored with it."""
    cautions: list[str] = field(default_factory=list)
    """Warnings that do not."""

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(self.notes + other.notes, self.warnings + other.warnings, self.cautions + other.cautions)


@dataclass(frozen=True)
class Dividends:
    """One underlying's cash dividends that go ex after today."""

    times: Array
    amounts: Array
    shared_by_trades: ClassVar[bool] = True


@dataclass(frozen=True)
class Futures:
    """One underlying's contracts, by ascending last trading day. NaN where a month or a price is not known."""

    ends: Array
    """In actual days over 365."""
    months: Array
    prices: Array
    shared_by_trades: ClassVar[bool] = True


@dataclass(frozen=True)
class Chain:
    """One entry a quote; NaN where nothing is given. A quote has `bids` and `asks`, or else `premiums` or `vols`."""

    signs: Array
    strikes: Array
    times: Array
    series: Array
    bids: Array
    asks: Array
    premiums: Array
    vols: Array
    weights: Array
    american: Array
    spots: Array
    rates: Array
    yields: Array
    forwards: Array
    listed_forwards: Array
    """What an exchange shows beside a quote. Put-call parity wins over it."""
    ages: Array
    """Days from its last trade to the chain's latest."""
    left_out: Array
    tick: float
    """To which `premiums` are rounded."""
    dividends: Dividends
    from_coins: bool = False
    """The prices were in units of the asset, and have been multiplied by the spot."""
    may_be_american: bool = False
    """Nothing says how the options are exercised."""
    futures: Futures | None = None
    """If the options are on futures."""
    contracts: Array | None = None
    """Each quote's place among them."""

    def __len__(self) -> int:
        return self.times.size

    def scaled(self, factors: Array | float) -> Self:
        """With all its prices multiplied."""
        bids, asks, premiums = (prices * factors for prices in (self.bids, self.asks, self.premiums))
        return replace(self, bids=bids, asks=asks, premiums=premiums)

    @property
    def prices(self) -> Array:
        return np.where(np.isnan(self.premiums), (self.bids + self.asks) / 2, self.premiums)

    @property
    def half_spreads(self) -> Array:
        """How far each price may be from the truth."""
        return np.fmax((self.asks - self.bids) / 2, self.tick / 2)


@dataclass(frozen=True)
class VolQuotes:
    """Clean quotes as European Black volatilities, in any order. One expiry's have equal `times` and `forwards`."""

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
