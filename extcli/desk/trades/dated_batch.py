"""A batch of trades with its dates turned to years, and its underlyings found in the market."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from extcli.contracts.products import ON_RATES, PRODUCTS
from extcli.conventions.calendars import as_dates
from extcli.conventions.day_counts import DAY_COUNTS, day_number
from extcli.conventions.periods import MOST_PERIODS, SAME_DAY, booked_periods, column_of
from extcli.desk.history.fixed_so_far import FixedSoFar
from extcli.desk.history.history import History
from extcli.desk.market_data.currency_curves import with_currency_curves
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.trades.coupons.dates import CouponDates
from extcli.engines.method import Need
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array, Terms, identities
from extcli.numerics.elementwise import first_filled
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route


def product_codes(test: Callable[[Route], bool]) -> list[int]:
    routes = (Route(name, "bs", product.periods[0]) for name, product in PRODUCTS.items())
    return [code for code, route in enumerate(routes) if test(route)]


DELIVERS = product_codes(lambda route: Need.PAYMENTS in route.needs)
PERPETUAL = product_codes(lambda route: route.declared.perpetual)


@dataclass(frozen=True)
class Context:
    """What a run adds to its trade file."""

    market: MarketData | None = None
    as_of: date | None = None
    method: str | None = None
    date_order: str | None = None
    unknown: str | None = None
    """The input that is to be solved for, and so need not be given."""
    history: History | None = None
    lists_schedules: bool = False
    """Every dated swap keeps its deliveries' days among its terms."""


class DatedBatch:
    """A batch with its dates turned to years and its underlyings located."""

    def __init__(self, rows: ParsedBatch, context: Context, own_cells: Terms | None = None) -> None:
        self.rows, self.context, self.values = rows, context, dict(rows.values)
        self.own_cells = rows.values if own_cells is None else own_cells
        """The market inputs that the trades gave themselves. A result file's rows also hold those that they read."""
        self.today = np.nan if context.as_of is None else day_number(context.as_of)
        self.underlyings: Terms = {}
        self.overrides = 0
        """Cells of the trades that won over a value in the market file."""
        self.lapsed = np.zeros(len(rows), bool)
        """The trades that count as ended only because their last date is past."""
        self.texts: Terms = {}
        """By column: what its cells were read as, for those that hold no number."""
        self.flags: Terms = {}
        """By field of `Route`: the trades that have it."""
        self.notices: Array | None = None
        """(2, n): the days of notice for the first decision, and for the later ones."""
        self.on_rates = self.is_product(ON_RATES)
        self.coupons: CouponDates | None = None
        """Of the notes and rate swaps whose term sheets could be read."""
        self.fixed = FixedSoFar(rows, self.today, context.history)
        if context.market is not None:
            market, self.underlyings = with_currency_curves(context.market, rows, self.own_cells, self.on_rates)
            self.context = context = replace(context, market=market)
        for period in range(MOST_PERIODS):
            if column_of("expiry", period) in self.values:
                self._count_days(period)
        if context.market is not None and context.as_of is not None and "day_count" in self.values:
            self._follow_day_counts(context.market)

    def _follow_day_counts(self, market: MarketData) -> None:
        """A trade whose last date is a day reads its underlying's days in its own count."""
        by_date = self.is_product(PERPETUAL)
        for period in booked_periods(self.values):
            is_dated = np.isfinite(self.cells(column_of("expiry", period)))
            by_date = np.where(np.isnan(self.cells(column_of("t", period))), by_date, is_dated)
        codes = np.where(by_date & np.isfinite(self.time_counts), self.time_counts, 0).astype(int)
        if codes.any():
            offsets = codes * len(market.underlyings)
            self.underlyings = {key: np.where(one < 0, one, one + offsets) for key, one in self.underlyings.items()}
            self.context = replace(self.context, market=market.by_every_day_count)

    def _count_days(self, period: int) -> None:
        expiry, time = column_of("expiry", period), column_of("t", period)
        days, years = self.values[expiry], self.cells(time).copy()
        dated = np.flatnonzero(np.isfinite(days))
        self.rows.findings.error(
            Reason.INCONSISTENT_TERMS, dated[~np.isnan(years[dated])], expiry, f"{time} is filled too; keep one of them"
        )
        if self.context.as_of is None:
            self.rows.findings.error(Reason.MISSING_VALUE, dated, expiry, "a date needs --as-of, the valuation date")
            return
        years[dated] = self.years_to(as_dates(days[dated]), dated)
        self.values[time] = years

    @property
    def time_counts(self) -> Array:
        """The day counts that turn dates into years. A coupon's `day_count` is for its interest alone."""
        return np.where(self.on_rates, 0, self.with_default("day_count"))

    def years_to(self, dates: Array, rows: Array) -> Array:
        """By the day count of each of the `rows`, which lie along the last axis of `dates`."""
        start, conventions = np.array(self.context.as_of, "datetime64[D]"), self.time_counts[rows]
        years = np.full(dates.shape, np.nan)
        for code, year_fraction in enumerate(DAY_COUNTS.values()):
            if (among := np.flatnonzero(conventions == code)).size:
                ends = dates.take(among, axis=-1)
                fractions = year_fraction(start, ends)
                # 30/360 counts no time from the 30th to the 31st, but a date that is not today must not look like it.
                # A delivery must also lie further off than rounding could put it.
                a_day = np.where(self.is_product(DELIVERS)[rows[among]], 10 * SAME_DAY, 1e-12)
                years[..., among] = np.where(fractions == 0, a_day * (ends - start).astype(int), fractions)
        return years

    def days_at(self, years: Array, rows: Array) -> Array:
        """The first day that is so many years ahead, by the day count of each of the `rows`."""
        margins = 4 + np.ceil(6 * np.abs(years))
        too_early, late_enough = (np.floor(365 * years) + side * margins + self.today for side in (-1, 1))
        while np.any(late_enough - too_early > 1):
            middle = np.floor((too_early + late_enough) / 2)
            reached = self.years_to(as_dates(middle), rows) >= years - SAME_DAY
            too_early, late_enough = np.where(reached, too_early, middle), np.where(reached, middle, late_enough)
        return late_enough

    def cells(self, column: str) -> Array:
        return self.values[column] if column in self.values else np.full(len(self.rows), np.nan)

    def parsed(self, column: str) -> Array:
        return self.texts[column] if column in self.texts else np.full(len(self.rows), None)

    def has(self, column: str) -> Array:
        """Whether each row has a cell there that is neither empty nor 0."""
        if column in self.texts:
            return identities(self.texts[column]) != id(None)
        return np.abs(self.values[column]) > 0 if column in self.values else np.zeros(len(self.rows), bool)

    def tenors(self, period: int) -> Array:
        """To a period's end, in years of 365 days, as the market file counts them."""
        by_date = (self.cells(column_of("expiry", period)) - self.today) / 365
        return np.where(np.isfinite(by_date), by_date, self.cells(column_of("t", period)))

    @property
    def last_tenors(self) -> Array:
        return np.asarray(np.fmax.reduce([self.tenors(period) for period in (0, *booked_periods(self.values))]))

    @property
    def is_dated(self) -> Array:
        """Every period up to each trade's last ends on a date."""
        dated, goes_on = np.full(len(self.rows), np.isfinite(self.today)), np.zeros(len(self.rows), bool)
        for period in reversed(range(max(booked_periods(self.values), default=0) + 1)):
            goes_on |= np.isfinite(self.cells(column_of("t", period)))
            dated &= np.isfinite(self.cells(column_of("expiry", period))) | ~goes_on
        return dated & goes_on

    def notice(self, period: int) -> Array:
        """The days from a period's decision to its end."""
        if self.notices is None:
            return np.zeros(len(self.rows))
        return np.asarray(self.notices[min(period, 1)] * np.isfinite(self.cells(column_of("t", period + 1))))

    def decision_times(self, period: int) -> Array:
        """In years. The last period's is its end."""
        if self.notices is None:
            return self.cells(column_of("t", period))
        days, times = self.notice(period), self.cells(column_of("t", period))
        times = np.where(days > 0, np.round(times - days / 365, 12), times)
        if (
            rows := np.flatnonzero(np.isfinite(self.cells(column_of("expiry", period)) + self.today) & (days > 0))
        ).size:
            times[rows] = self.years_to(as_dates(self.cells(column_of("expiry", period))[rows] - days[rows]), rows)
        return times

    def todays_prices(self) -> Array:
        """The price of the day: the spot, or the nearest futures contract's."""
        nearest = self.from_market("future", np.arange(len(self.rows)))
        return np.asarray(first_filled(nearest, self.with_default("spot")))

    def is_product(self, codes: list[int]) -> Array:
        return np.isin(self.cells("product"), codes)

    def in_variant(self) -> Array:
        """Whether each row's cells call for its product's `Variant`."""
        found = np.zeros(len(self.rows), bool)
        for code, product in enumerate(PRODUCTS.values()):
            if product.variant is not None and (among := self.cells("product") == code).any():
                found |= among & product.variant.applies(self.cells)
        return found

    def by_underlying(self, rows: Array, key: str = "underlying") -> Iterator[tuple[Underlying, Array]]:
        """Each known underlying of these rows, with its trades' places among them."""
        if (market := self.context.market) is not None:
            yield from market.by_underlying(self.underlyings[key][rows], np.arange(rows.size))

    def from_market(
        self, column: str, rows: Array, years: Array | None = None, key: str = "underlying"
    ) -> Array | None:
        market = self.context.market
        return (
            None
            if market is None or column not in market.columns
            else market.values(column, self.underlyings[key][rows], years)
        )

    def lenders(self, curve: str) -> pl.Series:
        """For each trade, the key of the currency whose rate that curve is; null where it is none's."""
        market = self.context.market
        own = curve.removeprefix("asset2_")
        keys = [one.lenders.get(own) for one in market.underlyings] if market else []
        indices = self.underlyings.get("underlying" if own == curve else "underlying2", [-1] * len(self.rows))
        return pl.Series([*keys, None, None], dtype=pl.String).gather(indices)

    def with_default(self, column: str) -> Array:
        declared, values = TRADE_FIELDS[column], self.cells(column)
        if (quoted := self.from_market(column, np.arange(len(self.rows)))) is not None:
            values = np.where(np.isnan(values), quoted, values)
        return (
            values
            if declared.default is None
            else np.where(np.isnan(values), declared.encode(declared.default), values)
        )
