"""Sorting a batch's trades by route, from their product, model, dates and lifecycle."""

from dataclasses import replace
from functools import cache

import numpy as np

from extcli.contracts.products import PRODUCTS
from extcli.conventions.periods import MOST_PERIODS, SAME_DAY, columns_of
from extcli.desk.trades.dated_batch import PERPETUAL, DatedBatch
from extcli.files.ranges import check_range
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.routes import DIVIDEND_MODELS, Route, available_methods, chosen_method
from extcli.valuation.unavailable import why_unavailable

_KEYS = ("product", "model", "method", "exercise", "boundary", "lifecycle")
_ENDED = [TRADE_FIELDS["lifecycle"].encode(word) for word in ("exercised", "expired")]


@cache
def _settled(asked: Route) -> Route:
    """Without what cannot matter to it, and with the method that answers, if one does."""
    model = asked.dynamics
    # Both dividend models give one forward, which is all that a linear contract reads.
    dividends = "escrowed" if asked.dividends and asked.is_linear else asked.dividends
    route = replace(
        asked,
        exercise="european" if asked.declared.perpetual else asked.exercise,
        frozen_boundary=asked.frozen_boundary and model.stochastic_vol,
        dividends=None if asked.on_futures or asked.declared.on_rates else dividends,
    ).after_extensions(asked.used)
    route = route.running_off() if asked.runs_off else route
    return replace(route, method=chosen_method(route, asked.method) or "auto", automatic=asked.method == "auto")


def _dividend_models(dated: DatedBatch) -> Array:
    """1 + the code of the dividend model where a cash dividend goes ex in the trade's life, and else 0."""
    assert dated.context.market is not None
    last = np.where(dated.is_product(PERPETUAL), np.inf, -np.inf)
    for time in columns_of("t", MOST_PERIODS):
        last = np.fmax(last, dated.values.get(time, last))
    # A calendar may move a last delivery on by some days.
    last = last + 7 / 365 * dated.flags.get("scheduled", False)
    first = dated.context.market.first_ex_dates(dated.underlyings["underlying"])
    return np.where((first <= last + SAME_DAY) & (first < np.inf), 1 + dated.with_default("dividend_model"), 0)


def _route(dated: DatedBatch, shared: dict[str, float], rows: Array) -> Route | None:
    words = {
        key: TRADE_FIELDS[key].decode(shared[key]) if key in shared else str(TRADE_FIELDS[key].default) for key in _KEYS
    }
    product, findings = PRODUCTS[words["product"]], dated.rows.findings
    said_used, runs_off = int(shared.get("used", -1)), words["lifecycle"] == "running_off"
    extended = words["lifecycle"] == "extended" or (runs_off and said_used > 0)
    periods = min(max(int(shared["periods"]), product.periods[0]), product.periods[-1])
    if extended and not Route(words["product"], "bs", product.periods[0]).decision_ahead:
        text = f"a {words['product']} cannot be extended; expected live, exercised or expired"
        findings.error(Reason.LIFECYCLE_MISMATCH, rows, "lifecycle", text)
        return None
    periods = max(periods, 2) if extended else periods
    used = 1 if said_used < 0 and extended else max(said_used, 0)
    if not (0 < used < periods if extended else used == 0):
        reason = (
            f"expected 1 to {periods - 1} for this extended trade" if extended else "lifecycle must then be extended"
        )
        findings.error(Reason.LIFECYCLE_MISMATCH, rows, "extensions_used", reason)
        return None
    asked, dividends = (
        dated.context.method or words["method"],
        (None, *DIVIDEND_MODELS)[int(shared.get("dividends", 0))],
    )
    frozen, variant = words["boundary"] == "fixed", bool(shared.get("variant"))
    route = _settled(
        Route(
            words["product"],
            words["model"],
            periods,
            used,
            words["exercise"],
            frozen,
            variant,
            asked,
            dividends=dividends,
            runs_off=runs_off,
            **{name: bool(shared[name]) for name in dated.flags},
        )
    )
    if route.dynamics.by_contract and not route.futures and available_methods(route):
        text = "it needs an underlying whose --market has future rows, as `extcli curve --quotes futures` writes"
        findings.error(Reason.MISSING_VALUE, rows, "model", text)
        return None
    if route.method in available_methods(route):
        return route
    column, reason = why_unavailable(route)
    if column == "method" and dated.context.method:
        findings.error(Reason.NO_METHOD, rows, None, f"--method is '{asked}'; {reason}")
    else:
        findings.error(Reason.NO_METHOD, rows, column, reason)
    return None


def routes(dated: DatedBatch) -> tuple[list[tuple[Route, Array]], Array]:
    """Each route with its rows, and the rows of the trades that have ended. The other rows have an error."""
    count, findings, every = len(dated.rows), dated.rows.findings, np.arange(len(dated.rows))
    market_columns = dated.context.market.columns if dated.context.market else []
    parts = {key: dated.with_default(key) for key in _KEYS if key in (*dated.values, *market_columns, "product")}
    if dated.context.method is not None:
        parts.pop("method", None)
    for key, codes in parts.items():
        check_range(TRADE_FIELDS[key], codes, every, findings)
    parts["periods"] = np.zeros(count)
    for period, column in enumerate(columns_of("t", MOST_PERIODS), 1):
        if column in dated.values:
            np.putmask(parts["periods"], np.isfinite(dated.values[column]), period)
    if "extensions_used" in dated.values:
        parts["used"] = np.where(np.isnan(dated.values["extensions_used"]), -1, dated.values["extensions_used"])
        filled = np.flatnonzero(~np.isnan(dated.values["extensions_used"]))
        check_range(TRADE_FIELDS["extensions_used"], parts["used"][filled], filled, findings)
    if dated.coupons is not None:
        # Their extensions are among their terms.
        parts["used"] = np.where(dated.on_rates, -1, parts.get("used", -1))
        goes_on = ~np.isin(lifecycles := parts.get("lifecycle", np.zeros(count)), _ENDED)
        parts["lifecycle"] = np.where(dated.on_rates & goes_on, 0, lifecycles)
    if (in_variant := dated.in_variant()).any():
        parts["variant"] = 1.0 * in_variant
    if dated.context.market is not None and "cash_dividend" in dated.context.market.dated:
        parts["dividends"] = _dividend_models(dated)
    parts |= {name: 1.0 * flag for name, flag in dated.flags.items()}

    # A row that cannot be routed, or whose cells may have shifted, is not looked at further.
    routable = ~findings.errors_in((None, "extensions_used", *_KEYS), count)
    usable = np.flatnonzero(routable)
    keys = np.array([codes if usable.size == count else codes[usable] for codes in parts.values()])
    routed, ended = [], [every[:0]]
    for members in equal_rows(keys):
        rows = usable[members]
        shared = {key: float(codes[rows[0]]) for key, codes in parts.items()}
        if shared.get("lifecycle") in _ENDED:
            ended.append(rows)
        elif (route := _route(dated, shared, rows)) is not None:
            routed.append((route, rows))
    return routed, np.concatenate(ended)
