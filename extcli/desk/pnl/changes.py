"""What became of each trade between two result files: the time that passed, and any change in its terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.contracts.declaration import NOTICE, NOTICE_COLUMNS
from extcli.contracts.deliveries import DELIVERY_COLUMNS
from extcli.conventions.periods import SAME_DAY, column_of, family_of
from extcli.desk.market_data.currency_curves import with_currency_curves
from extcli.desk.pnl.priced_rows import TEXTS, PricedRows, dated_batch
from extcli.desk.pnl.recorded_inputs import SCHEDULE
from extcli.desk.pnl.result_file import CELL
from extcli.desk.trades.gathering import gather_groups
from extcli.desk.trades.lifecycle import EXTENDED, LIVE, RUNNING_OFF, extensions_said, run_off
from extcli.desk.trades.origins import market_columns
from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.numerics.elementwise import first_filled
from extcli.schema.history import FIXED
from extcli.schema.inputs import TRADE_FIELDS, followed_columns
from extcli.valuation.routes import ON_FUTURES
from extcli.valuation.trades import Trades

ROUNDED_YEARS = 2e-4
"""Times typed as years may be rounded this much without their difference counting as an amendment."""


def side_by_side(first: list[Trades], second: list[Trades], count: int) -> Iterator[tuple[Trades, Trades]]:
    """The rows that are in a group of each list, as pairs of groups with the same rows."""
    indices, positions = np.full((2, count), -1), np.zeros((2, count), int)
    for side, groups in enumerate((first, second)):
        for index, group in enumerate(groups):
            indices[side, group.rows], positions[side, group.rows] = index, np.arange(group.rows.size)

    def part(side: int, groups: list[Trades], rows: Array) -> Trades:
        group = groups[indices[side, rows[0]]]
        whole = np.array_equal(group.rows, rows)
        return group if whole else take(group, positions[side, rows])

    shared = np.flatnonzero((indices >= 0).all(axis=0))
    for members in equal_rows(indices[:, shared]):
        yield part(0, first, shared[members]), part(1, second, shared[members])


class Changes:
    """Arrays cover the batch, and mean something where the trade was alive yesterday."""

    def __init__(self, yesterday: PricedRows, today: PricedRows) -> None:
        self.yesterday, self.today, self.count = yesterday, today, today.count
        self._periods = range(max(yesterday.periods.max(), 1))
        self.times = np.stack([yesterday.term(column_of("t", period)) for period in self._periods])
        """(periods, n): yesterday's years to each date that was ahead."""
        self._same = {key: names.eq_missing(today.keys[key]).to_numpy() for key, names in yesterday.keys.items()}
        self._follow_the_dates()
        notices = np.zeros(self.times.shape)
        for group in (group for group in yesterday.groups if group.route.notice):
            notices[group.route.used : group.route.periods, group.rows] = group.terms[NOTICE]
        self.decided_in, self.decided_left = (
            np.where((notices > 0) & (np.abs(times - notices) < SAME_DAY), 0, times - notices)
            for times in (self.times, self.left)
        )
        """As `times` and `left`, to the decisions."""
        self._compare_terms()

    def _by_period(self, cells: Terms, family: str) -> Array:
        empty = np.full(self.count, np.nan)
        return np.stack([cells.get(column_of(family, period), empty) for period in self._periods])

    def _follow_the_dates(self) -> None:
        yesterday, today, every = self.yesterday, self.today, np.arange(self.count)
        calendar = np.full(self.count, np.nan)
        if yesterday.file.as_of and today.file.as_of:
            calendar = yesterday.dated.years_to(np.full(self.count, today.file.as_of, "datetime64[D]"), every)
        now = self._by_period(today.dated.values, "t")
        expiries = [self._by_period(day.inputs, "expiry") for day in (yesterday, today)]
        self._by_date = ~np.isnan(expiries[0] + self.times + calendar)

        # Of times typed as years, the one that fell most as the calendar did says how much time has passed.
        falls = self.times - now
        nearest = np.nan_to_num(np.abs(falls - np.nan_to_num(calendar)), nan=np.inf).argmin(axis=0)
        typed = falls[nearest, every]
        unlikely = np.where(typed == 0, ~today.alive, np.abs(typed - calendar) > np.abs(calendar) / 2 + 4 / 365)
        on_calendar = ~np.isnan(calendar) & (self._by_date.any(axis=0) | np.isnan(typed) | unlikely)
        self.elapsed = np.nan_to_num(np.where(on_calendar, calendar, typed))

        kept = np.abs(falls - self.elapsed) <= ROUNDED_YEARS
        left = self.times - self.elapsed
        left[np.abs(left) < np.where(self._by_date, 0, ROUNDED_YEARS)] = 0
        self.left = np.where(kept & ~self._by_date, now, left)
        """(periods, n): today's years to those dates."""
        both_dated = ~np.isnan(expiries[0] + expiries[1])
        moved = np.where(both_dated, expiries[0] != expiries[1], ~kept)
        self._restruck = np.any(moved & ~np.isnan(falls), axis=0) | ~(
            self._same["underlying"] & self._same["underlying2"]
        )
        """Whether today's row read its market at other points than yesterday's terms would."""

    def _compare_terms(self) -> None:
        yesterday, today = self.yesterday, self.today
        differs = yesterday.dated.with_default("day_count") != today.dated.with_default("day_count")
        for name in SCHEDULE:
            differs |= yesterday.text(name).ne_missing(today.text(name)).to_numpy()
        for name in {*NOTICE_COLUMNS, *DELIVERY_COLUMNS} & {*yesterday.inputs, *today.inputs}:
            differs |= np.nan_to_num(yesterday.dated.cells(name)) != np.nan_to_num(today.dated.cells(name))
        for old, new in side_by_side(yesterday.groups, today.groups, self.count):
            # A lender's period is added when it is granted.
            longer = new.route.periods != max(old.route.periods, new.route.used + 1) and not new.route.runs_off
            if longer or old.route.product != new.route.product:
                self._restruck[old.rows] = True
            differs[old.rows] |= old.route.exercise != new.route.exercise
            for name in {*old.route.term_sheet} & {*new.route.term_sheet}:
                if (family := family_of(name)[0]) != "t":
                    changed = (old.terms[name] != new.terms[name]) & ~np.isnan(old.terms[name] + new.terms[name])
                    (self._restruck if family in ("strike", "trigger") else differs)[old.rows] |= changed
        both = yesterday.alive & today.alive
        self.rewritten = both & (self._restruck | differs | (today.used < yesterday.used))
        """The contract differs, as opposed to the market, the position or an extension."""
        self.resized = both & (yesterday.units != today.units)
        self.extended = both & (today.used > yesterday.used)
        self.declined = both & today.runs_off & ~yesterday.runs_off
        before, after = (np.nan_to_num(extensions_said(day.dated)) for day in (yesterday, today))
        self.coupon_extensions = np.where(yesterday.dated.on_rates, np.maximum(after - before, 0), 0)
        """How often a note or a rate swap was extended. Its `used` is always 0."""
        stopped = (today.dated.cells("lifecycle") == RUNNING_OFF) != (yesterday.dated.cells("lifecycle") == RUNNING_OFF)
        self.coupons_decided = both & yesterday.dated.on_rates & (stopped | (after != before))

    def at(self, by_period: Array, periods: Array) -> Array:
        """Each trade's entry for its own period; NaN if it has none."""
        inside = (periods >= 0) & (periods < len(by_period))
        return np.where(inside, by_period[periods * inside, np.arange(self.count)], np.nan)

    def reached(self, periods: Array) -> Array:
        """Whether that period's decision has come."""
        return self.at(self.decided_left, periods) <= SAME_DAY

    def _own_cell(self, name: str) -> Array:
        return first_filled(*(self.today.numbers(CELL + column) for column in followed_columns(name)))

    def _on_same_asset(self, name: str) -> Array:
        return self._same["underlying2" if name.startswith("asset2_") else "underlying"]

    def futures_today(self, group: Trades) -> Array:
        """Today's prices of the contracts that some of yesterday's trades read; NaN where one is not listed."""
        futures, market = group.market.future, self.today.file.market
        assert futures is not None
        prices, days = np.full(futures.values.shape, np.nan), self.today.dated.today - self.yesterday.dated.today
        tenors = futures.tenors - (self.elapsed[group.rows] if np.isnan(days) else days / 365)
        located = market.locate(self.yesterday.dated.rows, "underlying")[group.rows]
        for underlying, among in market.by_underlying(located, np.arange(len(group))):
            _, values, listed, _ = np.pad(underlying.futures, ((0, 0), (0, 1)), constant_values=np.inf)
            places = listed.searchsorted(tenors[:, among] - ROUNDED_YEARS)
            prices[:, among] = np.where(listed[places] < tenors[:, among] + ROUNDED_YEARS, values[places], np.nan)
        return np.where(
            futures.tenors < 0, first_filled(self.today.term("spot"), self._own_cell("spot"))[group.rows], prices
        )

    def spots_today(self, name: str) -> Array:
        """Of `spot` or `asset2_spot`, for yesterday's underlying, or for yesterday's futures contract."""
        spots = self._spots_today(name)
        for group in self.yesterday.groups if name == "spot" else ():
            if group.market.future is not None:
                spots[group.rows] = self.futures_today(group)[group.market.future.own, np.arange(len(group))]
        return spots

    def _spots_today(self, name: str) -> Array:
        """From the trade's row, the market or another trade."""
        yesterday, today, key = self.yesterday, self.today, market_columns(name)[0][1]
        spots = np.where(self._on_same_asset(name), first_filled(today.term(name), self._own_cell(name)), np.nan)
        if not (np.isnan(spots) & ~np.isnan(yesterday.term(name))).any():
            return spots
        market = today.file.market
        quoted = market.values("spot", market.locate(yesterday.dated.rows, key))
        others = pl.Series(list(today.file.spots), dtype=pl.String), list(today.file.spots.values())
        beside = yesterday.keys[key].replace_strict(*others, default=None, return_dtype=pl.Float64).to_numpy()
        on_futures = np.isin(yesterday.dated.with_default("model"), ON_FUTURES)
        return first_filled(spots, quoted, np.where(on_futures, np.nan, beside))

    def _market_inputs(self) -> Terms:
        """Today's, as yesterday's terms would read them. NaN is left to today's market; what nothing gives, stays."""
        yesterday, today = self.yesterday, self.today
        market, located = with_currency_curves(
            today.file.market, yesterday.dated.rows, today.dated.own_cells, yesterday.dated.on_rates
        )
        names = {name for day in (yesterday, today) for group in day.groups for name in group.route.market_columns}
        inputs = {}
        for name in names:
            quoted = np.any([market.gives(column, located[key]) for column, key in market_columns(name)], axis=0)
            priced = np.where(self._restruck & quoted, np.nan, today.term(name))
            known = np.where(self._on_same_asset(name), first_filled(priced, self._own_cell(name)), np.nan)
            if name in ("spot", "asset2_spot"):
                known = np.where(quoted, known, self.spots_today(name))
            inputs[name] = np.where(np.isnan(known) & ~quoted, yesterday.term(name), known)
        follows_today = today.alive & self._same["underlying"]
        for name in ("model", "boundary", "dividend_model"):
            inputs[name] = np.where(follows_today, *(day.dated.with_default(name) for day in (today, yesterday)))
        return inputs

    def on_todays_market(self, wanted: Array, used: Array, runs_off: Array) -> list[Trades]:
        """Yesterday's terms on today's date and market, with `used` extensions taken, for the rows of a mask."""
        if not (rows := np.flatnonzero(wanted)).size:
            return []
        yesterday = self.yesterday
        terms = {name: one for name, one in yesterday.inputs.items() if not TRADE_FIELDS[name].in_market}
        lifecycles = np.where(runs_off, RUNNING_OFF, np.where(used > 0, EXTENDED, LIVE))
        terms |= self._market_inputs() | {"lifecycle": lifecycles, "extensions_used": used}
        for period in self._periods:
            expiry = column_of("expiry", period)
            terms[column_of("t", period)] = self.left[period]
            terms[expiry] = np.where(self._by_date[period], yesterday.numbers(expiry), np.nan)
        terms.pop("method")
        if (on_rates := yesterday.dated.on_rates).any():
            # Only the market is wanted of these: their terms age by themselves.
            booked = {name: yesterday.numbers(name) for name in ("lifecycle", "extensions_used", "expiry")}
            booked["t1"] = yesterday.numbers("t1") - self.elapsed
            terms |= {name: np.where(on_rates, cells, terms[name]) for name, cells in booked.items()}
        texts = {name: yesterday.text(name) for name in TEXTS} | {FIXED.name: self.today.text(FIXED.name)}
        for name in ("start", "maturity"):
            texts[name] = (
                (texts[name].cast(pl.Float64, strict=False) - self.elapsed).cast(pl.String).fill_null(texts[name])
            )
        inputs = {name: column[rows].astype(float) for name, column in terms.items()}
        texts = {name: text.gather(rows) for name, text in texts.items()}
        dated = dated_batch(inputs, take(self.today.dated.own_cells, rows), texts, self.today.file)
        run_off(dated)
        return [replace(group, rows=rows[group.rows]) for group in gather_groups(dated).groups]
