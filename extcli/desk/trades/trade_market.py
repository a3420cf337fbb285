"""Building the `Market` of a route's trades, from their gathered columns and their underlyings' quotes."""

from dataclasses import replace

import numpy as np

from extcli.contracts.declaration import NOTICE
from extcli.contracts.deliveries import PAYMENT_TIMES
from extcli.conventions.periods import SAME_DAY
from extcli.desk.trades.curve_points import Points, columns_of_curve, curves_read, key_of, left_to_curve, points_read
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.listed_futures import futures_of
from extcli.market.curves import YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.local_vol import LocalVols
from extcli.market.market import Market
from extcli.market.quoted_curve import Curve, QuotedCurve, on_pillars
from extcli.market.rate_vols import RateVols
from extcli.market.volatility import Smiles, VolCurve
from extcli.models.dynamics import is_lognormal
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route
from extcli.valuation.trades import dates_of

_ON_THE_CURVE = 1e-12


def _onto_dates(times: Array, dates: Array) -> Array:
    """Times that miss a date by rounding only are put on it."""
    for date in dates:
        times = np.where((np.abs(times - date) < SAME_DAY) & (date > 0), date, times)
    return times


class _Builder:
    def __init__(self, dated: DatedBatch, route: Route, rows: Array, inputs: Terms) -> None:
        self._dated, self._route, self._rows, self._inputs = dated, route, rows, inputs
        self._dates = dates_of(route, inputs)
        self._horizon = self._dates[-1]
        """Each trade's last date, or its last payment."""
        if PAYMENT_TIMES in inputs:
            self._horizon = np.maximum(self._horizon, inputs[PAYMENT_TIMES].max(axis=(0, 1)))
        self._quoted = set() if dated.context.market is None else dated.context.market.dated

    def _inner_pillars(
        self, points: Points, at_dates: Array, power: int, rate: YieldCurve | None
    ) -> tuple[Array, Array]:
        """One underlying's, with the trades' dates, and its averages there. `rate` is for a forward curve."""
        dates, horizon = points.dates, self._horizon[points.among] if power == 1 else points.dates[-1]
        tenors = points.tenors[points.tenors < horizon.max(), None]
        tenors = np.broadcast_to(tenors, (len(tenors), dates.shape[1]))
        if rate is None:
            quoted = QuotedCurve(points.tenors, points.values**power, points.is_read)
            expected = quoted.at(dates)
        else:
            growth, tenors = (
                points.underlying.growth(self._inputs["spot"][points.among]),
                np.vstack([tenors, rate.tenors]),
            )
            expected = rate.at(dates) - growth.at(dates)
        # A result file gives its numbers without saying where each came from.
        is_read = np.logical_and.accumulate(points.is_read & (np.abs(expected - at_dates**power) < _ON_THE_CURVE))
        # Pillars that a trade does not read fall on its last date, so that its curve is the same in any company.
        read_until = np.where(is_read[-1], horizon, np.max(dates * is_read, axis=0))
        inner = np.where(tenors < read_until, _onto_dates(tenors, dates), dates[-1])
        beyond = [np.maximum(read_until, dates[-1])] * (power == 1 and PAYMENT_TIMES in self._inputs)
        pillars = np.sort(np.vstack([inner, dates, *beyond]), axis=0)
        if rate is None:
            return pillars, replace(quoted, is_read=is_read).between(dates, at_dates**power, pillars)
        return pillars, rate.at(pillars) - growth.at(pillars)

    def curve(self, kind: type[Curve], name: str, rate: YieldCurve | None = None) -> Curve:
        route, dates, inputs = self._route, self._dates, self._inputs
        if name not in route.curves:
            return kind(dates, np.zeros(dates.shape))
        at_dates, parts = np.array([inputs[column] for column in columns_of_curve(route, name)]), []
        for points in (
            points_read(self._dated, route, self._rows, inputs, name) if route.reads_between_dates(name) else ()
        ):
            implied = take(rate, points.among) if rate and "forward" in points.underlying.quotes else None
            if implied is not None or points.tenors.size > 1:
                parts.append(
                    (points.among, *self._inner_pillars(points, at_dates[:, points.among], kind.power, implied))
                )
        if (count := max((len(own) for _, own, _ in parts), default=0)) <= len(dates):
            return kind(dates, at_dates)
        pillars = np.vstack([dates, np.tile(dates[-1], (count - len(dates), 1))])
        averages = np.zeros(pillars.shape)
        for among, own, own_averages in parts:
            padded = np.minimum(np.arange(count), len(own) - 1)
            pillars[:, among], averages[:, among] = own[padded], own_averages[padded]
        return on_pillars(kind, dates, at_dates, pillars, averages)

    def cash_dividends(self) -> CashDividends:
        """Those up to each trade's last date. An ex-date meets one of its own dates exactly."""
        underlyings = list(self._dated.by_underlying(self._rows))
        schedules = [underlying.cash_dividends for underlying, _ in underlyings]
        table = np.zeros((2, max(1, *(schedule.shape[1] for schedule in schedules)), len(schedules) + 1))
        places = np.full(self._rows.size, len(schedules))
        for place, (schedule, (_, among)) in enumerate(zip(schedules, underlyings, strict=True)):
            table[:, : schedule.shape[1], place], places[among] = schedule, place
        horizon = np.nan_to_num(self._horizon, posinf=0).max() + SAME_DAY
        needed = np.count_nonzero(((table[0] > 0) & (table[0] < horizon)).any(axis=1))
        times, amounts = table[:, : max(needed, 1)].take(places, axis=-1)
        times = _onto_dates(times, self._dates)
        due = times <= self._horizon
        count = max(np.count_nonzero((amounts * due).any(axis=1)), 1)
        return CashDividends((times * due)[:count], (amounts * due)[:count])

    def local_vols(self) -> LocalVols:
        count = self._rows.size
        surfaces, lacking = np.full(count, None), np.ones(count, bool)
        for underlying, among in self._dated.by_underlying(self._rows):
            if "local_vol" in underlying.slices:
                surfaces[among], lacking[among] = underlying.local_vols, False
        text = "it needs an underlying whose --market has local_vol, as `extcli calibrate --model local_vol` writes"
        self._dated.rows.findings.error(Reason.MISSING_VALUE, self._rows[lacking], "model", text)
        return LocalVols(surfaces, np.ones(count), np.zeros(count), np.zeros(count))

    def rate_vols(self) -> RateVols:
        """The underlying's by tenor, unless the trade has its own."""
        own, lists = self._inputs["rate_vol"], []
        is_empty = np.isnan(self._dated.own_cells.get("rate_vol", np.full(len(self._dated.rows), np.nan))[self._rows])
        for underlying, among in self._dated.by_underlying(self._rows):
            if underlying.tenors("rate_vol").size:
                as_quoted = np.abs(underlying.at("rate_vol", self._dates[-1, among]) - own[among]) < _ON_THE_CURVE
                lists.append((underlying.rate_vols, among[as_quoted & is_empty[among]]))
        places = np.arange(max((len(vols.tenors) for vols, _ in lists), default=1))
        tenors, values = np.full((places.size, own.size), -1.0), np.tile(own, (places.size, 1))
        for vols, among in lists:
            padded = np.minimum(places, len(vols.tenors) - 1)
            tenors[:, among], values[:, among] = vols.tenors[padded], vols.values[padded]
        return RateVols(tenors, values)

    def smiles(self, curve: str) -> Smiles | None:
        route, rows = self._route, self._rows
        if "vol" not in self._quoted or not is_lognormal(route.dynamics) or curve not in curves_read(route):
            return None
        surfaces, is_read = np.full(rows.size, None), np.zeros((len(columns_of_curve(route, curve)), rows.size), bool)
        for underlying, among in self._dated.by_underlying(rows, key_of(curve)):
            if "vol" in underlying.slices and not underlying.fault:
                is_read[:, among] = left_to_curve(self._dated, route, rows[among], curve, underlying)
                surfaces[among[is_read[:, among].any(axis=0)]] = underlying.smiles
        first_date = self._dates[0] - self._inputs[NOTICE][0] if route.notice else self._dates[0]
        return Smiles.of(surfaces, is_read, np.maximum(first_date, 0)) if is_read.any() else None

    def on_forwards(self) -> Array | None:
        if "forward" not in self._quoted or "dividend" not in self._route.curves:
            return None
        on_forwards = np.zeros(self._rows.size, bool)
        for underlying, among in self._dated.by_underlying(self._rows):
            if "forward" in underlying.quotes:
                is_read = left_to_curve(self._dated, self._route, self._rows[among], "dividend", underlying)
                on_forwards[among] = is_read[0]
        return on_forwards


@np.errstate(all="ignore")
def market_of(dated: DatedBatch, route: Route, rows: Array, inputs: Terms) -> Market:
    """`inputs` has the term sheet's columns, and the market's at the trades' dates."""
    build, model = _Builder(dated, route, rows, inputs), route.dynamics
    names = *(parameter.name for parameter in route.parameters), *route.declared.market_columns
    return Market(
        spot=np.ones(rows.size) if route.declared.on_rates else inputs["spot"],
        rate=(rate := build.curve(YieldCurve, "rate")),
        dividend=rate if route.on_futures else build.curve(YieldCurve, "dividend", rate),
        vol=build.curve(VolCurve, "vol") if model.vol_curve else None,
        cash_dividend=build.cash_dividends() if route.dividends else None,
        parameters={name: inputs[name] for name in names if name != "rate_vol"},
        local_vol=build.local_vols() if model.local_surface else None,
        smiles=build.smiles("vol"),
        asset2_smiles=build.smiles("asset2_vol"),
        on_forwards=build.on_forwards(),
        on_futures=route.on_futures,
        future=futures_of(dated, rows, inputs) if route.futures else None,
        rate_vol=build.rate_vols() if route.random_rates else None,
    )
