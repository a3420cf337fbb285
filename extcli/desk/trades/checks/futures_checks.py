"""What a model cannot make of a futures curve, or of a schedule."""

import numpy as np

from extcli.conventions.periods import SAME_DAY
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.contract_vols import quotes_by_contract
from extcli.desk.trades.schedules.listed_futures import MATURITY, Listed
from extcli.engines.method import Need
from extcli.files.findings import Findings
from extcli.files.ranges import check_range
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades

_FALLS = 0.98
"""A far contract whose volatility is below this share of the near one's moves less."""


def verify_futures_and_deliveries(group: Trades, findings: Findings) -> None:
    route, rows, market = group.route, group.rows, group.market
    if market.future is not None and not route.is_linear:
        lowest = market.future.values.min(axis=0)
        wrong = (lowest <= 0) & (market.spot > 0)
        findings.error(
            Reason.OUT_OF_RANGE, rows[wrong], "future", "only a hedge takes one at 0 or below", lowest[wrong]
        )
    if (quotes := market.contract_vol) is not None:
        for vols in (quotes.values.min(axis=0), quotes.values.max(axis=0)):
            (quoted,) = (quotes.of_model == 0).nonzero()
            check_range(TRADE_FIELDS["vol"], vols[quoted], rows[quoted], findings)
        still = (market.parameters["short_vol"] + market.parameters["long_vol"] == 0) & quotes.values.any(axis=0)
        text = "with long_vol 0 too, nothing moves, so no scale gives the market's vol"
        findings.error(Reason.INCONSISTENT_TERMS, rows[still], "short_vol", text)
    if not route.dynamics.martingale and (payments := group.contract.payments) is not None:
        late = (payments.fixing_times > group.contract.times[:, None] + SAME_DAY)[:-1].any(axis=(0, 1))
        text = f"{route.model} does not price a delivery that comes after its period's decision, as with notice"
        findings.error(Reason.NO_METHOD, rows[late], "model", text)


def warn_of_one_factor(dated: DatedBatch, group: Trades) -> None:
    """An option on a later contract than the nearest takes the nearest one's volatility."""
    route, futures, listed = group.route, group.market.future, Listed(dated, group.rows)
    if futures is None or not (route.decision_ahead or Need.OPTION in route.needs):
        return
    times = np.array([group.next_date, futures.maturities[-1]])
    nearest = listed.read(
        MATURITY, listed.nearest(dated.tenors(route.used)[group.rows] - dated.notice(route.used)[group.rows] / 365)
    )
    vols = group.market.term_vols.at(times)
    is_own = np.isfinite(dated.own_cells.get("vol", np.full(len(dated.rows), np.nan))[group.rows])
    for underlying, among in listed.underlyings:
        if (among := among[~is_own[among]]).size and underlying.tenors("vol").size:
            (points, _), quoted = quotes_by_contract(underlying, np.ones(1))
            vols[:, among] = (
                np.interp(times[:, among], underlying.tenors("vol")[points], quoted[:, 0]) if points.size else 0
            )
    (falls,) = ((vols[1] < _FALLS * vols[0]) & (nearest < times[1]) & (times[0] > 0)).nonzero()
    texts = [
        f"{route.model} moves all futures together, but their volatilities fall from {near:.1%} to {far:.1%} over "
        "this trade's contracts, so its option is valued too high; model=schwartz_smith lets far futures move less"
        for near, far in vols[:, falls].T
    ]
    dated.rows.findings.warn(Reason.ONE_FACTOR, group.rows[falls], None, texts)
