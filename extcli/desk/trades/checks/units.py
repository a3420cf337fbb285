"""Amounts and currencies that are accepted, but are probably in another unit than the price."""

import numpy as np

from extcli.conventions.currencies import pair_named
from extcli.conventions.periods import family_of
from extcli.desk.market_data.exchange_rates import plain_spelling
from extcli.engines.method import Need
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import take
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades
from extcli.valuation.unknowns import unknown_columns

_TIMES_THE_SPOT = 30.0
"""Further than a strike is meant to be, and nearer than cents are to dollars."""
_DEVIATIONS = 6.0
"""An amount within so many of the spot may be meant, however far that is."""


def doubt_amounts(group: Trades, findings: Findings, unknown: str | None) -> None:
    route, market = group.route, group.market
    given = (name for name in route.term_sheet if name not in unknown_columns(route, unknown))
    for column in (name for name in given if family_of(name)[0] in ("strike", "trigger", "fee")):
        on_second = column == "strike2" and Need.SECOND_ASSET in route.needs
        spots, is_fee = market.second_asset.spot if on_second else market.spot, family_of(column)[0] == "fee"
        amounts = group.terms[column]
        is_far = amounts > _TIMES_THE_SPOT * spots
        (far,) = (
            (is_far if is_fee else is_far | (_TIMES_THE_SPOT * amounts < spots)) & (amounts > 0) & (spots > 0)
        ).nonzero()
        if not far.size:
            continue
        some, ratios = take(group, far), amounts[far] / spots[far]
        if is_fee and (payments := some.contract.payments) is not None:
            ratios = np.maximum(
                ratios / np.maximum(np.abs(payments.units[1:]).sum(axis=(0, 1)) / _TIMES_THE_SPOT, 1), 1
            )
        # A strike of exactly a million or a millionth, or a fee of a billion, is there to rule a choice out or in.
        exponents = np.log10(amounts[far])
        ratios = np.where((np.abs(exponents) >= (9 if is_fee else 6)) & (exponents == np.round(exponents)), 1.0, ratios)
        deviations = some.problem.model.total_vol(some.dates[-1])
        (odd,) = (np.abs(np.log(ratios)) > np.maximum(np.log(_TIMES_THE_SPOT), _DEVIATIONS * deviations)).nonzero()
        texts = [
            f"that is far from the spot of {spot:.6g}; "
            + (
                "is it the inverse of the price?"
                if abs(np.log(amount * spot)) < 0.5
                else "it is for one unit, in the spot's own unit"
            )
            for amount, spot in zip(amounts[far[odd]], spots[far[odd]], strict=True)
        ]
        findings.warn(Reason.UNUSUAL_VALUE, some.rows[odd], column, texts)


def doubt_currencies(rows: ParsedBatch) -> None:
    """A pair's price is in its second currency."""
    if rows.source("currency") is None or rows.source("underlying") is None:
        return
    names = rows.text("underlying")
    if not (pairs := {name: pair[1] for name in names.drop_nulls().unique() if (pair := pair_named(name))}):
        return
    priced_in, said = names.replace_strict(pairs, default=None), rows.text("currency")
    plain = said.replace({one: plain_spelling(one) for one in said.drop_nulls().unique()})
    wrong = np.flatnonzero((priced_in != plain).fill_null(False))
    texts = [
        f"the price of this pair is in {one}, and is not converted; write {one}, and use --report-currency"
        for one in priced_in.gather(wrong)
    ]
    rows.findings.warn(Reason.INCONSISTENT_TERMS, wrong, "currency", texts)
