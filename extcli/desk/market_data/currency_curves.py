"""An underlying that is named for a currency lends its `rate` to the trades that have no other."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.conventions.currencies import major_unit, pair_named
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.underlying import Underlying
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.numerics.arrays import Array, Terms
from extcli.schema.reasons import Reason

LENT_CURVES = ("rate", "dividend", "asset2_dividend")
_KEYS = ("underlying", "underlying2")


def lenders_to(key: str | None, currency: str | None) -> dict[str, str]:
    """By curve: the key of the currency whose rate it would be. A pair's yield is its first currency's rate."""
    if pair := pair_named(key or ""):
        return {"rate": pair[1].lower(), "dividend": pair[0].lower()}
    return {} if currency is None else {"rate": major_unit(currency)[0].lower()}


def borrowing(own: Underlying, wanted: Mapping[str, str], curves: Mapping[str, Underlying]) -> Underlying:
    found = own
    for curve, key in ((curve, key) for curve, key in wanted.items() if key in curves and not own.gives(curve)):
        lender, failed = curves[key], curves[key].failed_lookups.get("rate")
        found = replace(
            found,
            quotes=found.quotes | ({curve: lender.quotes["rate"]} if "rate" in lender.quotes else {}),
            places=lender.places | found.places,
            tenor_names=lender.tenor_names | found.tenor_names,
            fault=lender.fault or found.fault,
            only_spot_is_not_positive=found.only_spot_is_not_positive and not lender.fault,
            caveats=list(dict.fromkeys(found.caveats + lender.caveats)),
            failed_lookups=found.failed_lookups | ({curve: failed} if failed else {}),
            by_day=found.by_day | ({curve} if "rate" in lender.by_day else set()),
            lenders=found.lenders | {curve: key},
        )
    if "rate" in found.lenders and "dividend" in wanted and not found.gives("dividend"):
        text = f"it has no curve for {wanted['dividend'].upper()}, so the foreign rate is 0; add it, or foreign_rate"
        found = replace(found, caveats=[*found.caveats, (Reason.MISSING_VALUE, text)])
    return found


def with_currency_curves(
    market: MarketData, rows: ParsedBatch, own_cells: Terms, on_rates: Array
) -> tuple[MarketData, Terms]:
    """The market as some trades read it, and each one's underlyings as indices into it. One that borrows a curve is
    added to its end. The underlying of a trade that is `on_rates` must be there."""
    located, curves = {key: market.locate(rows, key) for key in _KEYS}, market.currency_curves
    if not curves:
        return market, located
    if len(curves) == len(market.by_key):  # such a market lists no assets, so it lacks none
        located = {key: np.where(on_rates, indices, np.maximum(indices, -1)) for key, indices in located.items()}
    extended = copy(market)
    vars(extended).pop("by_every_day_count", None)
    extended.underlyings, extended.suspects = list(market.underlyings), dict(market.suspects)
    extended.columns = list(dict.fromkeys((*market.columns, "dividend")))
    for key, prefix in zip(_KEYS, ("", "asset2_"), strict=True):
        empty = {
            curve: np.isnan(own_cells.get(prefix + curve, np.full(len(rows), np.nan))) for curve in ("rate", "dividend")
        }
        names = {"index": located[key], "key": as_keys(rows.text(key)), "currency": rows.text("currency")}
        kinds = pl.DataFrame(names | empty).with_row_index("row").filter(pl.col("index") >= (0 if prefix else -1))
        kinds = kinds.group_by(pl.exclude("row"), maintain_order=True).all()
        for kind, among in zip(kinds.drop("row").iter_rows(named=True), kinds["row"], strict=True):
            index, wanted = kind["index"], lenders_to(kind["key"], kind["currency"])
            own = market.underlyings[index] if index >= 0 else Underlying()
            wanted = {curve: name for curve, name in wanted.items() if kind[curve] and not (prefix and curve == "rate")}
            if (found := borrowing(own, wanted, curves)) is not own:
                located[key][among.to_numpy()] = place = len(extended.underlyings)
                extended.underlyings.append(found)
                extended.suspects |= {
                    name: (one, on | {place}) for name, (one, on) in extended.suspects.items() if index in on
                }
    return extended, located
