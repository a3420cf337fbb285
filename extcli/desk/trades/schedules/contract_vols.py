"""The market's `vol`, as volatilities at the money on each futures contract."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Rule
from extcli.conventions.periods import SAME_DAY
from extcli.desk.market_data.tenors import NO_TENOR
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.listed_futures import MATURITY, OWN_CONTRACT, PRICE, TENOR, Listed
from extcli.engines.method import Need
from extcli.market.futures import ContractVols
from extcli.numerics.arrays import Array, row_sum
from extcli.numerics.elementwise import first_filled
from extcli.schema.reasons import Reason
from extcli.valuation.left_out import VOLS_AT_STRIKE
from extcli.valuation.trades import Trades


def quotes_by_contract(underlying: Underlying, moneyness: Array) -> tuple[Array, Array]:
    """The points of `vol` that are each contract's last, and their volatilities at these ratios of the strike to the
    contract's price: (points, n). Those beyond the last contract are left out."""
    contracts = underlying.futures[TENOR].searchsorted(underlying.quoted_tenors("vol") - SAME_DAY)
    points = np.flatnonzero(np.diff(contracts, append=underlying.futures.shape[1]) > 0)
    if "vol" not in underlying.slices:
        vols = underlying.at("vol", underlying.tenors("vol")[points])[:, None] + 0 * moneyness
    else:
        prices = underlying.futures[PRICE, contracts[points]]
        vols = np.array(
            [underlying.smiles.smiles[at].at(one * moneyness) for at, one in zip(points, prices, strict=True)]
        )
    return np.array([points, contracts[points]]), vols.reshape(points.size, moneyness.size)


def _moneyness(group: Trades) -> Array:
    """Of the next decision's strike, against what that decides on."""
    contract, payments = group.contract, group.contract.payments
    if payments is None or contract.rule is not Rule.BEST or contract.periods == 1:
        return np.asarray(contract.strikes[0] / group.market.spot)
    return np.asarray(
        contract.strikes[0] * row_sum(payments.units[1]) / row_sum(payments.units[1] * group.fixing_prices[1])
    )


def with_contract_vols(dated: DatedBatch, group: Trades) -> Trades:
    """A `vol` without a tenor is that of an option that expires with its contract, or with the trade if that is the
    nearest contract then."""
    rows, futures, listed, findings = group.rows, group.market.future, Listed(dated, group.rows), dated.rows.findings
    assert futures is not None
    own = dated.own_cells.get("vol", np.full(len(dated.rows), np.nan))[rows]
    flat, expiries = first_filled(own, dated.from_market("vol", rows)), futures.maturities
    if OWN_CONTRACT in group.terms:
        is_nearest = listed.nearest(dated.last_tenors[rows]) >= group.terms[OWN_CONTRACT]
        expiries = np.where(is_nearest, np.minimum(dated.last_tenors[rows], expiries), expiries)
    values, of_model = np.nan_to_num(flat) + 0 * expiries, 1.0 * np.isnan(flat)
    parts = [(np.arange(rows.size), np.array([values, expiries, futures.maturities, NO_TENOR + 0 * values, values]))]
    for underlying, among in listed.underlyings:
        if (among := among[np.isnan(own[among])]).size and (tenors := underlying.tenors("vol")).size:
            (points, contracts), at_the_money = quotes_by_contract(underlying, np.ones(among.size))
            if points.size < np.count_nonzero(underlying.quoted_tenors("vol") <= underlying.futures[TENOR, -1]):
                text = f"several tenors of its vol are on one contract, and {group.route.model} reads only the last"
                findings.warn(Reason.MARKET_DATA, rows[among], "underlying", text)
            if not points.size:
                findings.error(
                    Reason.MARKET_DATA, rows[among], "underlying", "its vol is quoted only beyond its futures"
                )
                continue
            at_strike = (
                quotes_by_contract(underlying, _moneyness(group)[among])[1]
                if "vol" in underlying.slices
                else at_the_money
            )
            places = tenors[points], underlying.futures[MATURITY, contracts], underlying.quoted_tenors("vol")[points]
            parts.append(
                (among, np.array(np.broadcast_arrays(at_the_money, *(one[:, None] for one in places), at_strike)))
            )
            of_model[among] = 0
    table = np.empty((5, max(part.shape[1] for _, part in parts), rows.size))
    for among, part in parts:
        table[..., among] = part.take(np.arange(table.shape[1]), axis=1, mode="clip")
    values, expiries, maturities, tenors, at_strike = table
    quotes = ContractVols(values, expiries, maturities, tenors, of_model)
    group = group.on(replace(group.market, contract_vol=quotes))
    has_choice = group.route.decision_ahead or Need.OPTION in group.route.needs
    return group.with_terms({VOLS_AT_STRIKE: at_strike}) if has_choice and np.any(at_strike != values) else group
