"""A trade's inputs that follow from the market's smile or forward curve, at the trade's own strikes and dates."""

from collections.abc import Iterator

import numpy as np

from extcli.conventions.periods import column_of, family_of
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.engines.method import Need
from extcli.models.dynamics import is_lognormal
from extcli.numerics.arrays import Array, Terms
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route
from extcli.valuation.unknowns import smile_strikes

_FAR = 1.5
"""In the log: a quote this far from the spot is probably in another unit."""
_MOST_EXTRAPOLATED = 0.25
"""Of the log forward."""


def _having(dated: DatedBatch, rows: Array, key: str, column: str) -> Iterator[tuple[Underlying, Array]]:
    """The underlyings with a smile or a forward curve, each with its trades' places among the `rows`."""
    if dated.context.market is not None and column in dated.context.market.dated:
        for underlying, among in dated.by_underlying(rows, key):
            if not underlying.fault and column in (underlying.slices if column == "vol" else underlying.quotes):
                yield underlying, among


def _smile_vols(dated: DatedBatch, rows: Array, key: str, times: Array, strikes: Array) -> Array:
    vols = np.full(rows.size, np.nan)
    for underlying, among in _having(dated, rows, key, "vol"):
        among = among[np.isfinite(times[among] + strikes[among])]
        vols[among] = underlying.smiles.at(times[among], strikes[among])
    return vols


def _check_smiles(dated: DatedBatch, rows: Array, spots: Array) -> None:
    for underlying, among in _having(dated, rows, "underlying", "vol"):
        quoted = [strike for smile in underlying.slices["vol"].values() for strike in smile]
        low, high = min(quoted), max(quoted)
        gaps = np.abs(np.log(np.clip(spots[among], low, high) / spots[among]))
        # Moneyness lies around 1 or 100, wherever the spot is. Deltas lie evenly around a half.
        ratios = (gaps > _FAR) | (
            (gaps > 0) & any(low < par < high and 0.8 < (low + high) / 2 / par < 1.25 for par in (1, 100))
        )
        deltas = np.zeros(among.size, bool)
        for whole in (1, 100):
            shares = set(np.round(np.array(quoted) / whole, 6))
            if {0.25, 0.75} <= shares == {round(1 - one, 6) for one in shares}:
                deltas |= np.abs(np.log(2 * spots[among] / whole)) > 0.1
        for wrong, text in (
            (deltas, "look like deltas; they must be prices, which `extcli calibrate` finds from FX quotes by delta"),
            (ratios & ~deltas, "are far from the spot; they must be prices, not ratios or percentages of it"),
        ):
            said = f"the strikes of its smile, {low:g} to {high:g}, {text}"
            dated.rows.findings.warn(Reason.UNUSUAL_VALUE, rows[among[wrong]], "underlying", said)


def _check_forwards(dated: DatedBatch, rows: Array, spots: Array, last: Array) -> None:
    for underlying, among in _having(dated, rows, "underlying", "forward"):
        growth = underlying.growth(spots[among])
        far = np.any(np.abs(growth.values) * growth.tenors > _FAR + growth.tenors / 2, axis=0)
        short = np.abs(growth.values[-1]) * (last[among] - growth.tenors[-1]) > _MOST_EXTRAPOLATED
        for doubtful, text in (
            (far, "its forwards are far from the spot; they must be outright prices in the spot's unit, not points"),
            (short & ~far, "its forward curve is steep, and ends long before the trade does; extend it"),
        ):
            dated.rows.findings.warn(Reason.UNUSUAL_VALUE, rows[among[doubtful]], "underlying", text)


def _yields(dated: DatedBatch, rows: Array, key: str, spots: Array, rates: Array, times: Array) -> Array:
    yields = np.full(rows.size, np.nan)
    for underlying, among in _having(dated, rows, key, "forward"):
        yields[among] = rates[among] - underlying.growth(spots[among]).at(times[among])
    return yields


def _futures_prices(dated: DatedBatch, route: Route, rows: Array, terms: Terms, asked: Array) -> Array:
    """Under `black76`, a curve gives the price for the trade's last date, unless `spot` says which future is meant."""
    prices, last = np.full(rows.size, np.nan), terms[column_of("t", route.periods - 1)]
    for underlying, among in _having(dated, rows, "underlying", "forward"):
        if "spot" in underlying.quotes or Need.PAYMENTS in route.needs:
            text = "black76 takes one price for every date, and leaves out the market's forward curve; bs follows it"
            dated.rows.findings.warn(Reason.UNPRICED_FEATURE, rows[among[asked[among]]], None, text)
        if "spot" not in underlying.quotes:
            front = underlying.at("spot", last[among])
            prices[among] = front * np.exp(underlying.growth(front).accrued(last[among]))
    return prices


@np.errstate(all="ignore")
def implied_by_market(
    dated: DatedBatch, route: Route, rows: Array, terms: Terms, column: str, own: Array | None
) -> Array | None:
    """`terms` are those gathered before this column, and `own` the trades' cells for it. NaN where nothing follows."""
    model, (family, period) = route.dynamics, family_of(column)
    asked = np.ones(rows.size, bool) if own is None else np.isnan(own)
    if column == "spot" and model.on_futures:
        return _futures_prices(dated, route, rows, terms, asked)
    if column == "asset2_vol":
        return _smile_vols(dated, rows, "underlying2", terms["t2"], terms["strike2"])
    if column == "asset2_dividend":
        assert dated.context.market is not None
        pays = dated.context.market.first_ex_dates(dated.underlyings["underlying2"][rows]) <= terms["t2"]
        text = "its cash dividends are not priced for a second asset; give the trade an asset2_dividend in their place"
        dated.rows.findings.error(Reason.UNPRICED_FEATURE, rows[pays & asked], "underlying2", text)
        on_futures = dated.context.market.gives("future", dated.underlyings["underlying2"][rows])
        text = "its futures are not priced for a second asset; give the trade asset2_spot and asset2_dividend"
        dated.rows.findings.error(Reason.UNPRICED_FEATURE, rows[on_futures & asked], "underlying2", text)
        return _yields(dated, rows, "underlying2", terms["asset2_spot"], terms["rate2"], terms["t2"])
    if period is None or family not in ("dividend", "vol"):
        return None
    is_last, spots = period == route.periods - 1, terms["spot"]
    if family == "dividend":
        rates, times = terms[column_of("rate", period)], terms[column_of("t", period)]
        if is_last:
            _check_forwards(dated, rows[asked], spots[asked], times[asked])
        return _yields(dated, rows, "underlying", spots, rates, times)
    if dated.context.market is None or "vol" not in dated.context.market.dated:
        return None
    if is_lognormal(model):
        if is_last:
            _check_smiles(dated, rows[asked], spots[asked])
        strikes = smile_strikes(route, terms)[period - route.used]
        return _smile_vols(dated, rows, "underlying", terms[column_of("t", period)], strikes)
    for _, among in _having(dated, rows, "underlying", "vol"):
        text = (
            f"its vol is a smile of Black volatilities, which {route.model} cannot read; calibrate that model instead"
        )
        dated.rows.findings.error(Reason.MARKET_DATA, rows[among[asked[among]]], "underlying", text)
    return None
