"""Warnings where a price leaves out more of its market than it may in silence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Payoff, Rule
from extcli.execution.tasks import Work
from extcli.execution.valuer import Results, Valuer, as_valued
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, take
from extcli.schema.reasons import Reason
from extcli.valuation.left_out import (
    SECOND_VOL_TO_DECISION,
    VOLS_AT_STRIKE,
    WORTH,
    rate_in_smile_worth,
    second_curve_worth,
    smile_slope_worth,
    smile_worth,
    vanilla_alone,
)
from extcli.valuation.routes import available_methods
from extcli.valuation.trades import Trades

_MATERIAL, _NEGLIGIBLE = 0.01, 1e-5
"""Of the price, and of the spot."""


def _may_fall_below_its_vanilla(group: Trades, results: Results) -> Array:
    """Its extension only adds to its vanilla, and dividends after the first date are escrowed. They take the share
    D / S from the spot's moves, which changes an option by less than D times its total volatility."""
    route, dividends, first = group.route, group.market.cash_dividend, group.dates[0]
    only_adds = route.specimen.payoffs[0] is Payoff.OPTION and route.specimen.rule is not Rule.IN_THE_MONEY
    if route.dividends != "escrowed" or dividends is None or not only_adds:
        return np.zeros(len(group), bool)
    most = (dividends.amounts * (dividends.times > first)).sum(axis=0) * group.problem.model.total_vol(first)
    price, vanilla = (results[name][group.rows] for name in ("price", "vanilla_price"))
    return np.asarray(most > np.nan_to_num(price - vanilla) + _MATERIAL * price)


def warn_of_what_is_left_out(groups: list[Trades], results: Results, valuer: Valuer, findings: Findings) -> None:
    """`results` have the groups' prices."""
    prices = results["price"]

    def estimates(work: Work, group: Trades, among: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The rows, what `work` gives for them, and the least gap that counts."""
        if (kept := np.flatnonzero(among & np.isfinite(prices[group.rows]))).size:
            some = take(group, kept) if kept.size < len(group) else group
            least = np.maximum(_MATERIAL * np.abs(prices[some.rows]), _NEGLIGIBLE * some.market.price_scale)
            yield some.rows, valuer.run(work, [some], results.count)[WORTH][some.rows], least

    def warn(reason: Reason, rows: Array, gaps: Array, counts: Array, text: str) -> None:
        shares = np.minimum(np.abs(gaps / prices[rows])[counts], 9.99)
        texts = [
            text.format(gap=f"{gap:.3g}", share=f"{share:.1%}") for gap, share in zip(gaps[counts], shares, strict=True)
        ]
        findings.warn(reason, rows[counts], None, texts)

    with np.errstate(all="ignore"):
        for group in (group for group in groups if VOLS_AT_STRIKE in group.terms):
            for rows, worth, least in estimates(smile_worth, group, np.ones(len(group), bool)):
                text = (
                    f"{group.route.model} reads each smile at the money; at the trade's strike, they would add about "
                    "{gap} to the price ({share} of it)"
                )
                warn(Reason.SMILE_SLOPE, rows, worth, ~(np.abs(worth) <= least), text)
        for group in (group for group in groups if group.route.random_rates and not group.route.on_futures):
            if (smiles := group.market.smiles) is not None:
                for rows, worth, least in estimates(rate_in_smile_worth, group, smiles.is_read.max(axis=0)):
                    text = (
                        "its smile was read as the asset's own vol, but quoted volatilities hold the rate's variance "
                        "already; counting it once would add about {gap} to the price ({share} of it); give the trade "
                        "the vol that `extcli implied` finds with this rate_vol"
                    )
                    warn(Reason.UNPRICED_FEATURE, rows, worth, ~(np.abs(worth) <= least), text)
        for group in (part for whole in groups if whole.route.decision_ahead for part in as_valued(whole, results)):
            if (smiles := group.market.smiles) is not None and not group.route.solver.reads_smile:
                for rows, worth, least in estimates(smile_slope_worth, group, smiles.is_read[0]):
                    text = "the smile's slope is left out, and would add about {gap} to the price ({share} of it); " + (
                        "price it under local_vol, on a market from `extcli calibrate --model local_vol`"
                        if available_methods(replace(group.route, model="local_vol"))
                        else f"local_vol would take it in, but does not price {group.route.product}"
                        + " with rate_vol" * group.route.random_rates
                    )
                    warn(Reason.SMILE_SLOPE, rows, worth, ~(np.abs(worth) <= least), text)
            for rows, alone, least in estimates(vanilla_alone, group, _may_fall_below_its_vanilla(group, results)):
                text = "escrowing all its dividends leaves it {gap} ({share}) below its own vanilla booked alone; " + (
                    "give dividend_model=spot"
                    if available_methods(replace(group.route, dividends="spot"))
                    else "give it a market without the dividends after its first date"
                )
                warn(Reason.ESCROW_GAP, rows, alone - prices[rows], alone - prices[rows] > least, text)
            if SECOND_VOL_TO_DECISION in group.terms:
                for rows, worth, least in estimates(
                    second_curve_worth, group, group.terms[SECOND_VOL_TO_DECISION] >= 0
                ):
                    text = (
                        "the second asset takes one volatility, and the slope of its curve would add about {gap} to "
                        "the price ({share} of it); give asset2_vol and an asset_corr that allows for that"
                    )
                    warn(Reason.UNPRICED_FEATURE, rows, worth, np.abs(worth) > least, text)
