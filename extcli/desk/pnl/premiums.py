"""Premiums that cannot be meant, such as one for a whole contract, or with the position's sign."""

import numpy as np

from extcli.desk.history.history import History
from extcli.desk.trades.gathering import RoutedBatch
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades

_TIMES_THE_PRICE = 30.0
_WITHIN_A_DAY, _WITHIN_A_MONTH = 0.01, 0.25
"""Of the spot: a premium this small may be right, whatever the price has become."""
_MONTH = 31


def premium_doubts(
    groups: list[Trades], prices: Array, rows: Array, premiums: Array, are_fresh: Array | bool
) -> tuple[Array, list[str]]:
    """The places of the doubtful ones among the `premiums` of these `rows`, and what is wrong with each."""
    spots, either_sign = np.full(prices.size, np.nan), np.ones(prices.size, bool)
    for group in groups:
        spots[group.rows] = np.abs(group.columns.get(group.route.spot_column, 1.0))
        # An extension can turn a price's sign, as where a put on an option leaves its holder short.
        either_sign[group.rows] = group.route.specimen.may_cost_nothing | (group.route.used > 0) & (
            prices[group.rows] < 0
        )
    prices, either_sign = prices[rows], either_sign[rows]
    least = spots[rows] * np.where(are_fresh & ~either_sign, _WITHIN_A_DAY, _WITHIN_A_MONTH)
    wrong_sign = ~either_sign & (premiums * prices < 0)
    (places,) = (wrong_sign | (np.abs(premiums) > np.maximum(_TIMES_THE_PRICE * np.abs(prices), least))).nonzero()
    return places, [
        f"a premium of {premiums[at]:.10g} where the price is {prices[at]:.6g}; "
        + ("it has the price's sign, on a sale too" if wrong_sign[at] else "it is for one unit, as price is")
        for at in places
    ]


def warn_of_recent_deals(history: History | None, checked: RoutedBatch, prices: Array, findings: Findings) -> None:
    if history is None or checked.ledger is None:
        return
    deals = checked.ledger.positions.deals
    recent = np.where(deals.days >= history.today - _MONTH, deals.premiums, np.nan)
    places, doubts = premium_doubts(checked.groups, prices, deals.rows, recent, deals.days == history.today)
    texts = [f"{history.events.named(deals, at)}, with {doubt}" for at, doubt in zip(places, doubts, strict=True)]
    findings.warn(Reason.DOUBTFUL_PREMIUM, deals.rows[places], None, texts)
