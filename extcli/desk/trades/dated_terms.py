"""The terms that no single column holds: deliveries, cash dividends, whole curves and local volatilities."""

import numpy as np

from extcli.contracts.swap import DELIVERY_LAGS
from extcli.conventions.periods import SAME_DAY, column_of, periods_ahead
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.trades.deliveries import Deliveries
from extcli.desk.trades.routing import DatedBatch
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.schema.reasons import Reason
from extcli.valuation.market_columns import CASH_DIVIDENDS, LOCAL_SURFACES, LOCAL_VOL_MOVES, WHOLE_CURVES
from extcli.valuation.routes import MODELS, PRODUCTS, Route

_MOST_NUMBERS = 500_000
"""Trades times their dates, in one group: a book of daily swaps must not fill the memory."""
_ON_THE_CURVE = 1e-12


def _by_date(terms: Terms, family: str) -> Array:
    return np.stack([terms[column_of(family, period)] for period in periods_ahead(terms)])


def _padded(parts: list[tuple[Array, Array]], count: int) -> Array:
    """Each underlying's (2, points, trades) as one array, with the last point repeated after a shorter one."""
    whole = np.zeros((2, max(part.shape[1] for _, part in parts), count))
    for among, part in parts:
        whole[:, : part.shape[1], among] = part
        whole[:, part.shape[1] :, among] = part[:, -1:]
    return whole


class _MarketTerms:
    """For the trades `rows` on one route."""

    def __init__(self, dated: DatedBatch, rows: Array, terms: Terms) -> None:
        self._dated, self._rows, self._terms, self._times = dated, rows, terms, _by_date(terms, "t")
        market = dated.context.market
        self._underlyings = (
            []
            if market is None
            else list(market.by_underlying(dated.underlyings["underlying"][rows], np.arange(rows.size)))
        )

    def _own_curve(self, family: str, among: Array) -> YieldCurve:
        return YieldCurve(self._times.take(among, axis=1), _by_date(self._terms, family).take(among, axis=1))

    def _quoted_curve(self, family: str, underlying: Underlying, among: Array, rate: Array | None) -> Array | None:
        """(2, pillars, trades), with a pillar on each trade's dates too."""
        if family == "dividend" and "forward" in underlying.quotes:
            growth = underlying.growth(self._terms["spot"][among])
            rates = self._own_curve("rate", among) if rate is None else YieldCurve(*rate.take(among, axis=-1))
            tenors = np.sort(np.vstack([growth.tenors, rates.tenors]), axis=0)
            return np.stack([tenors, rates.at(tenors) - growth.at(tenors)])
        if not underlying.has_curve(family):
            return None
        curve, times = underlying.curve(family), self._times.take(among, axis=1)
        needed = curve.tenors[: np.searchsorted(curve.tenors, times.max()) + 1, None]
        # Pillars beyond a trade's last date fall on that date, so that its curve is the same in any company.
        tenors = np.sort(np.vstack([np.minimum(needed, times[-1]), times]), axis=0)
        return np.stack([tenors, curve.at(tenors)])

    def whole_curve(self, family: str, rate: Array | None) -> Array | None:
        """The market's, for the trades whose own cells leave them on it. `rate` is this method's for the rate."""
        parts, others = [], np.ones(self._rows.size, bool)
        for underlying, among in self._underlyings:
            if (curve := self._quoted_curve(family, underlying, among, rate)) is not None:
                own = self._own_curve(family, among)
                on_it = np.all(np.abs(YieldCurve(*curve).at(own.tenors) - own.values) < _ON_THE_CURVE, axis=0)
                if on_it.any():
                    parts.append((among[on_it], curve[..., on_it]))
                    others[among[on_it]] = False
        if not parts:
            return None
        own = self._own_curve(family, rest := np.flatnonzero(others))
        return _padded([*parts, (rest, np.stack([own.tenors, own.values]))], self._rows.size)

    def cash_dividends(self) -> Array:
        """Those up to each trade's last date. Ex-dates are counted as its own dates are, and meet them exactly."""
        schedules = [underlying.cash_dividends for underlying, _ in self._underlyings]
        table = np.zeros((2, max(1, *(schedule.shape[1] for schedule in schedules)), len(schedules) + 1))
        places = np.full(self._rows.size, len(schedules))
        for place, (schedule, (_, among)) in enumerate(zip(schedules, self._underlyings, strict=True)):
            table[:, : schedule.shape[1], place], places[among] = schedule, place
        horizon = 1.02 * np.nan_to_num(self._times[-1], posinf=0).max() + 0.01
        needed = np.count_nonzero(((table[0] > 0) & (table[0] < horizon)).any(axis=1))
        times, amounts = dividends = table[:, : max(needed, 1)].take(places, axis=-1)
        dated, last = self._dated, column_of("expiry", periods_ahead(self._terms)[-1])
        if "day_count" in dated.values and dated.context.as_of is not None:
            days = np.round(365 * times)
            counted = dated.years_to(np.datetime64(dated.context.as_of) + days.astype("timedelta64[D]"), self._rows)
            np.copyto(
                times, counted, where=(np.abs(365 * times - days) < 1e-6) & ~np.isnan(dated.cells(last)[self._rows])
            )
        for date in self._times:
            np.copyto(times, date, where=(np.abs(times - date) < SAME_DAY) & (date > 0))
        dividends *= times <= self._times[-1]
        return dividends[:, : max(np.count_nonzero(amounts.any(axis=1)), 1)]

    def local_surfaces(self) -> Array:
        surfaces = np.full(self._rows.size, None)
        for underlying, among in self._underlyings:
            if "local_vol" in underlying.slices:
                surfaces[among] = underlying.local_vols
        lacking = self._rows[np.equal(surfaces, None)]  # type: ignore[call-overload]
        text = "it needs an underlying whose --market has local_vol, as `extcli calibrate --model local_vol` writes"
        self._dated.rows.findings.error(Reason.MISSING_VALUE, lacking, "model", text)
        return surfaces


def _with_market(dated: DatedBatch, route: Route, rows: Array, terms: Terms) -> Terms:
    market, model, terms = _MarketTerms(dated, rows, terms), MODELS[route.model], dict(terms)
    for family in ("rate",) if model.on_futures else ("rate", "dividend"):
        if (curve := market.whole_curve(family, terms.get(WHOLE_CURVES["rate"]))) is not None:
            terms[WHOLE_CURVES[family]] = curve
    if route.dividends:
        terms[CASH_DIVIDENDS] = market.cash_dividends()
    if model.local_surface:
        terms[LOCAL_SURFACES] = market.local_surfaces()
        terms[LOCAL_VOL_MOVES] = np.tile([[1.0], [0.0], [0.0]], rows.size)
    return terms


def with_dated_terms(dated: DatedBatch, route: Route, rows: Array, terms: Terms) -> list[tuple[Array, Terms]]:
    """The trades in parts, each of about one size, since an array is as long as the longest in it."""
    if not route.reads_whole_curves:
        return [(rows, terms)]
    with np.errstate(all="ignore"):
        deliveries = Deliveries(dated, rows, terms) if PRODUCTS[route.product].delivers else None
        sizes = np.full(rows.size, 16) if deliveries is None else np.maximum(deliveries.most, 2)
        parts = []
        for alike in equal_rows(np.ceil(np.log2(sizes))):
            numbers = alike.size * sizes[alike].max() * (route.periods - route.used)
            for among in np.array_split(alike, min(1 + numbers // _MOST_NUMBERS, alike.size)):
                part = _with_market(dated, route, rows[among], take(terms, among))
                parts.append(
                    (rows[among], part if deliveries is None else part | {DELIVERY_LAGS: deliveries.lags(among)})
                )
    return parts
