"""A filled cell that its row's route would not read is a booking mistake, unless it can change nothing."""

import shlex

import numpy as np

from extcli.conventions.periods import CURVES, column_of, family_of
from extcli.desk.trades.checks.rate_checks import RATE_COLUMNS
from extcli.engines.method import Need
from extcli.files.findings import Finding
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array, Terms
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import ERROR, WARNING, Reason
from extcli.valuation.routes import Route

_READ_IN_ROUTING = ("product", "model", "method", "exercise", "boundary", "lifecycle", "extensions_used", "day_count")
_OF_ANY_TRADE = ("quantity", "side", "multiplier", "premium", "premium_unit", "fixing", "dividend_model", "trade_date")
_NEUTRAL = dict.fromkeys(
    ("fee", "dilution", "payout", "jump_intensity", "jump_mean", "jump_vol", "asset2_dividend", "dividend"), 0.0
)
_NEUTRAL["option_type"] = 1.0  # the option in a loan is a call
_NEUTRAL |= {"leverage": 1.0} | dict.fromkeys(
    ("extended_by", "notice_days", "averaging", "quantity_per", "payment_days"), 0.0
)
_FIRST_EXTENSION = ("strike2", "t2", "expiry2", "fee")


def _is_accounted_for(column: str, route: Route, terms: Terms) -> bool:
    family, period = family_of(column)
    if period is not None and (period < route.used or (family == "expiry" and column_of("t", period) in terms)):
        return True
    if route.declared.on_rates and (column in ("fixing", "spread", "spot") or family == "rate"):
        return column in terms
    if (route.is_linear and TRADE_FIELDS[column].in_market) or (column in RATE_COLUMNS and not route.declared.on_rates):
        return True
    if route.dynamics.by_contract and family == "vol":
        return period == 0
    if period is not None and family in CURVES:
        # A spare quote: past the last date, or a volatility that the model lacks. A lender's period has no date.
        past_the_end = period >= route.periods and Need.LENDERS_PERIOD not in route.needs
        if past_the_end or "vol" not in route.dynamics.needs:
            return True
    if route.declared.variant and column in route.declared.variant.columns and not route.decision_ahead:
        return True
    return (
        column in terms
        or column in route.declared.schedule_columns
        or column in _READ_IN_ROUTING
        or column in _OF_ANY_TRADE
    )


def _would_matter(column: str, values: Array, route: Route, terms: Terms) -> Array:
    family = family_of(column)[0]
    # Where one value serves the whole life, a later column may repeat it.
    serves_throughout = family in CURVES or (column == "strike2" and route.periods == 2)
    neutral = terms[family] if serves_throughout and family in terms else _NEUTRAL.get(family, np.nan)
    return np.isfinite(values) & (values != neutral)


def _verdict(column: str, route: Route) -> tuple[str, int]:
    product, (family, period) = route.declared, family_of(column)
    if product.on_rates and column == "fixing":
        return "it was not read, since overnight rates come from --fixings", WARNING
    if column in _FIRST_EXTENSION and not (route.last_period or route.is_linear or product.on_rates):
        return f"a {route.product} has no extension, so this was ignored", WARNING
    if product.variant and column in product.variant.columns:
        return f"it is read only where {product.variant.when}; set that, or empty this cell", ERROR
    if period is not None and product.periods[-1] > 2 and (family == "strike" or (family == "fee" and product.has_fee)):
        end = column_of("t", period + (family == "fee"))
        return f"it belongs to a period that has no end; fill {end} or empty this cell", ERROR
    return (
        f"{route.product} under {route.model} does not use it; empty the cell, or correct the product or model",
        ERROR,
    )


def check_unused(batch: ParsedBatch, route: Route, rows: Array, terms: Terms, has_history: bool) -> None:
    # A book with a history serves the days before a lender grants a period, and those after.
    granted_later = "expiry2" if has_history and Need.LENDERS_PERIOD in route.needs else None
    for column, cells in batch.values.items():
        if column != granted_later and not _is_accounted_for(column, route, terms):
            stray = _would_matter(column, cells[rows], route, terms)
            if column in batch.preset:
                stray &= ~batch.preset[column][rows]
            (text, severity), source = _verdict(column, route), batch.source(column)
            if source is not None and severity == ERROR:
                text += f". If the column means something else, give --ignore {shlex.quote(source.header)}"
                # A stored file may mean something else by a newer name, but not on a product as new as the name.
                severity = (
                    WARNING if source.in_place and route.declared.since < max(TRADE_FIELDS[column].since, 2) else ERROR
                )
            batch.findings.add(Finding(Reason.UNUSED_CELL, rows[stray], column, text, severity))
