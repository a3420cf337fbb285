"""`schedule`: each trade's deliveries, coupons, decisions and expiry, as they are priced."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.contracts.coupons import ACCRUALS, DECISIONS, ENDS, PERIODS, STARTS, STEPS
from extcli.contracts.deliveries import FIXING_TIMES, FUTURES, LISTED, PAYMENT_TIMES
from extcli.conventions.periods import column_of
from extcli.desk.trades.checks.checking import check
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.gathering import RoutedBatch
from extcli.desk.trades.lifecycle import extensions_said
from extcli.desk.trades.schedules.listed_futures import TENOR
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.spelling.contract_months import spell_contract_month
from extcli.numerics.arrays import Array
from extcli.schema.fields import Field
from extcli.schema.results import SCHEDULE_ROWS
from extcli.valuation.trades import Trades

_DELIVERY, _DECISION, _EXPIRY, _COUPON = range(4)


def _names(dated: DatedBatch, group: Trades, trades: Array, contracts: Array) -> pl.Series:
    """Of some trades' futures contracts."""
    names = np.full(trades.size, None)
    if (futures := group.market.future) is not None:
        tenors = futures.tenors[contracts, trades]
        for underlying, among in dated.by_underlying(group.rows[trades]):
            for tenor, month in underlying.futures[TENOR:].T:
                names[among[tenors[among] == tenor]] = (
                    underlying.tenor_names[tenor] if month < 0 else spell_contract_month(month)
                )
    return pl.Series("contract", names.tolist(), pl.String)


def _deliveries(dated: DatedBatch, group: Trades) -> pl.DataFrame:
    """The days of one delivery that read one contract are one row."""
    terms = group.terms
    *_, trades = due = np.nonzero(terms[PAYMENT_TIMES] > 0)
    frame = pl.DataFrame({name: terms[name][due].astype(float) for name in (*LISTED, PAYMENT_TIMES)}).with_columns(
        _names(dated, group, trades, terms[FUTURES][due] if FUTURES in terms else trades),
        row=group.rows[trades],
        years=terms[FIXING_TIMES][due],
    )
    frame = frame.group_by("row", "period", PAYMENT_TIMES, "contract", pl.col("fixed_price"), maintain_order=True).agg(
        pl.col("fixing_start", "payment_date").first(),
        pl.col("fixing_end", "years").last(),
        pl.col("delivered_units").sum(),
    )
    # A day that is past may have read a contract that is no longer listed.
    return frame.with_columns(pl.when(pl.col("fixed_price").is_nan()).then("contract"), event=_DELIVERY).drop(
        PAYMENT_TIMES
    )


def _coupons(dated: DatedBatch, group: Trades) -> Iterator[pl.DataFrame]:
    terms, used = group.terms, np.nan_to_num(extensions_said(dated))[group.rows]

    def days(name: str, wanted: tuple[Array, ...]) -> Array:
        return np.round(dated.cells("expiry")[group.rows[wanted[1]]] + 365 * (terms[name] - group.dates[0])[wanted])

    def rows(wanted: tuple[Array, ...], event: int, periods: Array, name: str, **cells: Array) -> pl.DataFrame:
        shared = {"row": group.rows[wanted[1]], "period": periods + used[wanted[1]], "event": event}
        return pl.DataFrame(shared | {"fixing_end": days(name, wanted), "years": terms[name][wanted]} | cells)

    due = np.nonzero(terms[ENDS] > terms[STARTS])
    yield rows(
        due,
        _COUPON,
        terms[PERIODS][due],
        ENDS,
        fixing_start=days(STARTS, due),
        payment_date=days(ENDS, due),
        delivered_units=terms[ACCRUALS][due],
        period_strike=np.round(terms["coupon"] + terms[STEPS], 14)[due],
    )
    ahead = np.nonzero(np.isfinite(terms[DECISIONS]))
    yield rows(ahead, _DECISION, ahead[0], DECISIONS)


def _dates(dated: DatedBatch, group: Trades) -> Iterator[pl.DataFrame]:
    route, contract, every = group.route, group.contract, np.arange(len(group))
    for date, period in enumerate(route.ahead if not route.declared.perpetual else ()):
        ends, decides = dated.cells(column_of("expiry", period))[group.rows], period < route.last_period
        events = [(_DECISION, ends - dated.notice(period)[group.rows], contract.times[date])] * decides
        if contract.payments is None and (contract.leaves_an_option(date) or not decides):
            events.append((_EXPIRY, ends, group.dates[date]))
        names = _names(dated, group, every, 0 * every if contract.futures is None else contract.futures[date])
        for event, days, years in events:
            cells = {"row": group.rows, "period": float(period), "event": event, "fixing_end": days, "years": years}
            yield pl.DataFrame(cells).with_columns(names)


class Schedule(Command):
    values_trades = False
    outcomes_a_row = 50

    def __post_init__(self) -> None:
        self.context = replace(self.context, lists_schedules=True)

    def fields(self) -> tuple[Field, ...]:
        return SCHEDULE_ROWS

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        dated = DatedBatch(replace(rows, findings=Findings()), self.context)
        groups = check(dated).groups
        parts = [_deliveries(dated, group) for group in groups if PAYMENT_TIMES in group.terms]
        parts += [part for group in groups for part in (_coupons if STARTS in group.terms else _dates)(dated, group)]
        listed = np.concatenate([np.empty(0, int), *(part["row"] for part in parts)])
        parts.append(
            pl.DataFrame(
                {
                    "row": np.setdiff1d(np.arange(len(rows)), listed),
                    "years": 0.0,
                    "event": None,
                    "period": None,
                    "contract": None,
                }
            )
        )
        table = pl.concat(parts, how="diagonal_relaxed").sort(
            "row", "years", pl.col("event") % _COUPON, maintain_order=True
        )
        sources, results = table["row"].to_numpy(), Results(table.height)
        results |= {name: table[name].cast(pl.Float64).to_numpy() for name in table.drop("row", "contract").columns}
        periods = results["period"]
        results["years"] = np.where(np.isnan(periods), np.nan, results["years"])
        periods = np.where(dated.on_rates[sources], np.nan, periods)
        for period in np.unique(periods[np.isfinite(periods)]).astype(int):
            among = periods == period
            results["period_strike"][among] = dated.cells(column_of("strike", period))[sources[among]]
        return Outcome(
            results, rows.findings.for_copies(sources), {"contract": table["contract"].cast(pl.String)}, sources=sources
        )
