"""Which trades on an asset have a random rate, and those whose rate columns would be left out of their price."""

import numpy as np

from extcli.desk.trades.dated_batch import DatedBatch, product_codes
from extcli.engines.random_rates.effects import WIDEST_DEVIATION, discount_deviation
from extcli.files.findings import Findings
from extcli.models.hull_white import RATE_CORR, RATE_REVERSION, RATE_VOL
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades
from extcli.valuation.unavailable import KNOWN_RATES

RATE_COLUMNS = VOL, REVERSION, CORRELATION = RATE_VOL.name, RATE_REVERSION.name, RATE_CORR.name
_WITH_OPTIONS = product_codes(lambda route: not (route.declared.on_rates or route.is_linear))


def _is_given(dated: DatedBatch, column: str) -> bool:
    market = dated.context.market
    return column in dated.values or (market is not None and column in market.columns)


def _rate_vols(dated: DatedBatch) -> Array:
    """Over each trade's life."""
    own, years = dated.cells(VOL), np.nan_to_num(dated.last_tenors, posinf=0)
    quoted = dated.from_market(VOL, np.arange(own.size), np.maximum(years, 0))
    return own if quoted is None else np.where(np.isnan(own), quoted, own)


def _warn(dated: DatedBatch, column: str, rows: Array, text: str) -> None:
    """A stored file may mean something else by these names."""
    is_own, source = ~np.isnan(dated.cells(column)[rows]), dated.rows.source(column)
    hint = f"If it means something else, give --ignore '{source.header}'" if source else ""
    dated.rows.findings.warn(Reason.UNUSED_CELL, rows[is_own], column, text, hint=hint)
    text = f"its market has {column}, but {text}"
    hint = f"If that means something else, give --ignore {column}"
    dated.rows.findings.warn(Reason.UNUSED_CELL, rows[~is_own], None, text, hint=hint)


def _is_random(dated: DatedBatch) -> Array:
    """A `rate_vol` with no sign of a reversion beside it is not taken for the model's. An empty cell is a gap."""
    lacks = dated.rows.left_out.get(REVERSION, False) | (not _is_given(dated, REVERSION))
    return np.asarray((np.abs(_rate_vols(dated)) > 0) & ~(lacks & np.isnan(dated.with_default(REVERSION))))


def flag_random_rates(dated: DatedBatch) -> None:
    """Before the trades are routed."""
    if dated.context.unknown == VOL:
        dated.flags["random_rates"] = dated.is_product(_WITH_OPTIONS)
    elif _is_given(dated, VOL):
        dated.flags["random_rates"] = _is_random(dated) & dated.is_product(_WITH_OPTIONS)


def _convexity_of_hedge(group: Trades, is_correlated: Array) -> tuple[Array | bool, str]:
    """The hedges that a random rate would move, and why. A price that is paid as it is fixed is worth its forward."""
    route, payments = group.route, group.contract.payments
    if route.on_futures:
        return is_correlated & route.discounts, f"with {CORRELATION}, a futures price is not the forward"
    if not route.discounts:
        return True, "margin earns that rate, so the futures price is not the forward of the spot"
    if payments is None:
        return False, ""
    is_late = (payments.fixing_times > 0) & (payments.payment_times > payments.fixing_times) & (payments.units != 0)
    return is_late.any(axis=(0, 1)), "a price that is fixed before it is paid is not worth its forward"


def verify_rate(group: Trades, findings: Findings) -> None:
    """For an option's terms, shifted ones included."""
    deviations = discount_deviation(group.problem)
    wild = deviations > WIDEST_DEVIATION
    texts = [
        f"with this {REVERSION}, the log of the discount to the last date has a standard deviation of {deviation:.3g}, "
        f"and at most {WIDEST_DEVIATION:g} is priced; check both"
        for deviation in deviations[wild]
    ]
    findings.error(Reason.OUT_OF_RANGE, group.rows[wild], VOL, texts, group.columns[VOL][wild])


def check_rate_cells(dated: DatedBatch, groups: list[Trades]) -> None:
    if not any(_is_given(dated, column) for column in RATE_COLUMNS):
        return
    findings, vols, is_random = dated.rows.findings, _rate_vols(dated), _is_random(dated)
    is_correlated = np.abs(dated.with_default(CORRELATION)) > 0
    unused = {REVERSION: np.isfinite(dated.with_default(REVERSION)), CORRELATION: is_correlated}
    for group in (group for group in groups if not group.route.declared.on_rates):
        route, rows = group.route, group.rows
        if route.random_rates and CORRELATION not in route.market_columns:
            text = f"under {route.model} the rate is independent of the asset; give {CORRELATION}=0, or model=bs"
            findings.error(Reason.NO_METHOD, rows[is_correlated[rows]], CORRELATION, text)
        if route.random_rates:
            continue
        matters: Array | bool = True
        if route.is_linear:
            matters, why = _convexity_of_hedge(group, is_correlated[rows])
            text = f"a random rate is not priced for this {route.product}: {why}; {KNOWN_RATES}"
            findings.error(Reason.NO_METHOD, rows[matters & is_random[rows]], VOL, text)
        lone = matters & (np.abs(vols[rows]) > 0) & ~is_random[rows]
        _warn(dated, VOL, rows[lone], f"there is no {REVERSION}, which may be 0, so the rate was taken as known")
        for column, is_filled in unused.items():
            # --set serves the rows that do have a rate_vol.
            serves_others = dated.rows.preset.get(column, False) & _is_given(dated, VOL)
            stray = matters & (is_filled & np.isnan(vols) & np.logical_not(serves_others))[rows]
            _warn(dated, column, rows[stray], f"there is no {VOL}, so the rate was taken as known")
