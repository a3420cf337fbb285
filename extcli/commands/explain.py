"""`explain`: each trade's P&L between two result files, and its change in value split by cause."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from extcli.commands.explain_steps import Revaluation
from extcli.conventions.day_counts import day_number
from extcli.desk.book_files import BookFiles
from extcli.desk.history.fixings import Fixings
from extcli.desk.market_data.exchange_rates import ExchangeRates, converted
from extcli.desk.pnl.cash import Cash
from extcli.desk.pnl.changes import ROUNDED_YEARS, Changes
from extcli.desk.pnl.pairing import REPEATED, Pair, paired
from extcli.desk.pnl.priced_rows import PricedRows
from extcli.desk.pnl.result_file import ADVICE, DOUBTFUL, KEPT, RESULTS, SPOILT, ResultFile
from extcli.desk.pnl.settlement import Settlement
from extcli.errors import InputError
from extcli.execution.frames import column_names, result_columns, schema_of
from extcli.execution.grouping import grouping_columns, grouping_keys
from extcli.execution.options import Options
from extcli.execution.run import Encode, Listeners, Run
from extcli.execution.valuer import Valuer
from extcli.files.constant_columns import repeated
from extcli.files.findings import Finding, Findings
from extcli.files.writing import ResultBatch, Template
from extcli.numerics.arrays import Array, Terms
from extcli.reports.summary import Summary
from extcli.reports.totals import CONVERTED, one_spelling
from extcli.schema.history import EVENTS, FIXINGS, TRADED
from extcli.schema.inputs import MARKET
from extcli.schema.reasons import ERROR, WARNING, Reason
from extcli.schema.results import EXPLAIN, EXPLAIN_PARTS, EXPLAIN_REPORTED, INCOME, REPORT_VALUE

_DAYS = ("yesterday", "today")


def _pass_on(day: PricedRows, column: str, among: Array, severity: int, findings: Findings) -> None:
    """The messages that reading left in a column."""
    if column in day.frame.columns:
        reason = Reason.EARLIER_FINDING if column == ADVICE else Reason.UNREADABLE_CELL
        rows = np.flatnonzero(among & (messages := day.text(column)).is_not_null().to_numpy())
        findings.add(Finding(reason, rows, None, messages.gather(rows).to_list(), severity))


def _name_doubtful_cells(yesterday: PricedRows, today: PricedRows, findings: Findings) -> None:
    """One that the book has every day does no harm. One may, if the other day lacks it, or beside another finding."""
    severities = findings.severities(today.count)
    for day, other in ((yesterday, today), (today, yesterday)):
        is_new = other.present & other.text(DOUBTFUL).is_null().to_numpy()
        _pass_on(day, DOUBTFUL, severities == ERROR, ERROR, findings)
        _pass_on(day, DOUBTFUL, (severities == WARNING) | is_new, WARNING, findings)


def _refuse_unpaired(yesterday: PricedRows, today: PricedRows, findings: Findings) -> None:
    def refuse(reason: Reason, day: PricedRows, wrong: Array, text: str) -> None:
        rows = np.flatnonzero(wrong & (findings.severities(day.count) < ERROR))
        # A message starts with today's line, if there is one.
        lines = (
            day.text("place").gather(rows) + " " + pl.Series(day.numbers("line")[rows]).cast(pl.Int64).cast(pl.String)
        )
        elsewhere = day is yesterday and today.present.any()
        findings.error(reason, rows, None, [f"at {line}, {text}" for line in lines] if elsewhere else text)

    for day in (yesterday, today):
        _pass_on(day, SPOILT, day.present, ERROR, findings)
    for day in (today, yesterday):
        unnamed = day.present & day.text("trade_id").is_null().to_numpy()
        refuse(Reason.UNPAIRED, day, unnamed, "trade_id is empty, so the row cannot be paired")
        refuse(Reason.UNPAIRED, day, day.numbers(REPEATED) == 1, "a duplicate trade_id, so the row cannot be paired")
        refuse(Reason.EARLIER_FINDING, day, ~np.isfinite(day.value), "it has no value, so its change is unknown")
    _pass_on(today, ADVICE, ~np.isfinite(today.value), ERROR, findings)
    old, new = (one_spelling(day.text("currency").to_frame()).to_series() for day in (yesterday, today))
    refuse(Reason.UNPAIRED, today, (old != new).fill_null(False).to_numpy(), "the currency differs from yesterday's")


def _split(changes: Changes, settlement: Settlement, sound: Array, valuer: Valuer, findings: Findings) -> Terms:
    """The parts of each position's change. They add up, since what the steps leave goes to the last of them."""
    yesterday, today = changes.yesterday, changes.today
    moves = sound & yesterday.alive & (today.alive | settlement.stops) & (yesterday.units != 0)
    steps = Revaluation(changes, settlement, moves, valuer)
    parts = {name: np.where(moves, yesterday.units * one, 0.0) for name, one in steps.parts.items()}
    parts["other"] += np.where(moves, yesterday.units * steps.opening - yesterday.value, 0.0)
    new = ~yesterday.present | ((yesterday.units == 0) & (yesterday.dated.cells("trade_date") > yesterday.dated.today))
    last = {"new": new, "ended": ~new & ~today.alive}
    last["other"] = steps.arrived & ~changes.resized & ~new
    last["amended"] = ~np.any(list(last.values()), axis=0)

    # An event has its whole change to show even so.
    lost = ~np.isfinite(sum(parts.values()))
    findings.items += steps.findings.items
    unexplained = lost & (steps.findings.severities(changes.count) < ERROR)
    text = "it cannot be revalued from what the results record; give --yesterday-market and --today-market"
    findings.error(Reason.NO_RESULT, np.flatnonzero(unexplained & last["other"]), None, text)
    findings.warn(Reason.NO_RESULT, np.flatnonzero(unexplained & ~last["other"]), None, text)
    parts = {name: np.where(lost, 0.0, part) for name, part in parts.items()}

    rest = today.value - yesterday.value - sum(parts.values())
    rounding = 1e-14 * sum(map(np.abs, (today.value, yesterday.value, *parts.values())))
    parts |= {name: parts[name] + np.where(rows, rest, 0.0) for name, rows in last.items()}
    return {name: np.where(np.abs(part) < rounding, 0.0, part) + 0.0 for name, part in parts.items()}


def _in_report_currency(amounts: Terms, rates: list[Array]) -> Terms:
    """All at today's rate, but for yesterday's value. `fx` is what the move in the rate made of that value."""
    reported = {name: converted(amount, rates[1]) for name, amount in amounts.items()}
    opening = converted(amounts["value_yesterday"], rates[0])
    reported["fx"] = reported["value_yesterday"] - opening
    reported |= {"value_yesterday": opening} | {name: reported[name] + reported["fx"] for name in ("change", "pnl")}
    whole = np.isfinite(sum(reported.values()))
    return {CONVERTED + name: np.where(whole, amount, np.nan) for name, amount in reported.items()}


class ExplainRun(Run):
    def __init__(
        self,
        yesterday: Any,
        today: Any,
        options: Options,
        listeners: Listeners,
        markets: tuple[Any, Any] = (None, None),
    ) -> None:
        """`markets` are the two days' market files, for what the result files do not record."""
        super().__init__(options, listeners)
        self._sources, self._markets = (yesterday, today), markets

    def _open_file(self, day: str, source: Any, market: Any) -> ResultFile:
        files = BookFiles(self._read, self.options.dialect, self.log)
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"{day}'s frame"
        quotes = [] if market is None else files.read_each(market, MARKET)
        return ResultFile(self._read(source, RESULTS), name, quotes, self.options.date_order)

    def _open(self) -> None:
        self._files = first, second = list(map(self._open_file, _DAYS, self._sources, self._markets))
        self.summary.dates, self.summary.report_currency = (first.as_of, second.as_of), self.options.report_currency
        self._read_history(second)
        self._reversed = None
        if first.as_of and second.as_of and first.as_of > second.as_of:
            dates = f"{first.name} is as of {first.as_of}, and {second.name} as of {second.as_of}"
            self._reversed = f"the files are in the wrong order: {dates}"
            self.summary.notices.append(self._reversed)
        self._fields = (*EXPLAIN, *(EXPLAIN_REPORTED if self.options.report_currency else ()))
        reported = bool(self.options.report_currency)
        self._income = INCOME[: 1 + reported]
        self.shown = ["pnl", "cash", "income", "change", *EXPLAIN_PARTS, *["report_pnl"] * reported]

        schema = first.schema | second.schema
        self._by = grouping_columns(self.options.by, list(schema), {})
        own = list(dict.fromkeys((*second.own_columns, *first.own_columns)))
        self._kept = {name: self._dtype(name) for name in (*own, *self._by.values())}
        # Each released column keeps its name, since no release passed a user's through.
        fields = [*(replace(one, since=1) for one in self._fields), *self._income]
        of_own, self._renamed = column_names(own, fields)
        self._own = dict(zip(own, own, strict=True)) | of_own
        passed = {new: self._kept[name] for name, new in self._own.items()}
        last = {self._renamed.get(name, name): dtype for name, dtype in schema_of(self._income).items()}
        self.template = Template(pl.DataFrame(schema=schema_of(self._fields) | passed | last))

    def _read_history(self, today: ResultFile) -> None:
        """Only the fixings can add to what the results record: they settle the trades that are kept by hand."""
        files, day = BookFiles(self._read, self.options.dialect, self.log), day_number(today.as_of or date.max)
        if files.read_each(self.options.events, EVENTS) and TRADED.name not in today.recorded:
            raise InputError(f"{today.name} was priced without --events, so its positions lack them; price it again")
        self._fixings = Fixings(files.read_each(self.options.fixings, FIXINGS), day)

    def _dtype(self, name: str) -> pl.DataType:
        """Text, unless both files give a column the same plain type."""
        first, *others = {file.schema[name] for file in self._files if name in file.schema}
        return pl.String() if others or first in (pl.Object, pl.Null, pl.Categorical, pl.Enum) else first

    def results(self, encode: Encode) -> Iterator[Any]:
        frames = (file.frames(self._kept) for file in self._files)
        for pair in paired(next(frames), next(frames), self._stack):
            with np.errstate(all="ignore"):
                frame = self._explain(pair)
            yield encode(ResultBatch(frame))
        self.summary.notices += [notice for file in self._files for notice in file.notices]

    def _amounts(self, yesterday: PricedRows, today: PricedRows, findings: Findings) -> Terms:
        _refuse_unpaired(yesterday, today, findings)
        sound, changes = findings.severities(today.count) < ERROR, Changes(yesterday, today)
        backwards = yesterday.alive & today.alive & (changes.elapsed < -ROUNDED_YEARS)
        text = self._reversed or "it has more time left than yesterday; are the files in the wrong order?"
        findings.warn(Reason.WRONG_ORDER, np.flatnonzero(backwards | bool(self._reversed)), None, text)
        cash = Cash(changes, sound, self._fixings, findings)
        undone = today.alive & (yesterday.ended | (today.used < yesterday.used)) & (not self._reversed)
        text = "its lifecycle has gone back, and no cash was reversed for that"
        findings.warn(Reason.LIFECYCLE_MISMATCH, np.flatnonzero(undone & ~cash.recorded), None, text)
        before, after = (day.numbers("caveat") == 1 for day in (yesterday, today))
        findings.warn(Reason.EARLIER_FINDING, np.flatnonzero(before | after), None, "its value came with a warning")
        _pass_on(today, ADVICE, after, WARNING, findings)

        change = today.value - yesterday.value
        parts = _split(changes, cash.settlement, sound, self.valuer, findings)
        text = "its cash cannot be found from what the results record; give --yesterday-market and --today-market"
        findings.error(Reason.NO_RESULT, np.flatnonzero(sound & ~np.isfinite(cash.amounts)), None, text)
        levels = {"value_yesterday": yesterday.value, "value_today": today.value, "change": change}
        return levels | parts | {"cash": cash.amounts, "income": cash.income, "pnl": change + cash.amounts}

    def _rates(self, currencies: pl.Series, amounts: Terms, findings: Findings) -> list[Array]:
        needed = amounts["value_yesterday"] != 0, np.any([amount != 0 for amount in amounts.values()], axis=0)
        rates = []
        for day, file, rows in zip(_DAYS, self._files, needed, strict=True):
            doubts = Findings()
            rates.append(ExchangeRates(str(self.options.report_currency), file.rates).of(currencies, doubts, rows))
            for item in doubts.items:
                findings.add(replace(item, text=f"{day}, {item.text}".replace("--market", f"--{day}-market")))
        return rates

    def _explain(self, pair: Pair) -> pl.DataFrame:
        yesterday, today = map(PricedRows, (pair.yesterday, pair.today), self._files)

        def latest(name: str, dtype: pl.DataType) -> pl.Series:
            old, new = (day.text(name).cast(dtype) for day in (yesterday, today))
            return new.zip_with(pl.Series(today.present), old) if name in pair.today.columns else old

        findings = Findings()
        names = {
            name: today.text(name).fill_null(yesterday.text(name)) for name in ("trade_id", "underlying", "currency")
        }
        amounts = self._amounts(yesterday, today, findings)
        if self.options.report_currency:
            amounts |= _in_report_currency(amounts, self._rates(names["currency"], amounts, findings))
        _name_doubtful_cells(yesterday, today, findings)
        severities = findings.severities(today.count)
        lines = (today if today.present.any() else yesterday).numbers("line").astype(int)
        described = findings.described({"trade_id": names["trade_id"]}, pair.place, lines)
        kept = pl.DataFrame({name: latest(KEPT + name, dtype) for name, dtype in self._kept.items()})
        self._add_to_summary(names["currency"], kept, amounts, severities, described)

        dates = {
            f"as_of_{day}": repeated(day, file.as_of, today.count, pl.Date)
            for day, file in zip(_DAYS, self._files, strict=True)
        }
        columns = {REPORT_VALUE.name if name == "report_value_today" else name: one for name, one in amounts.items()}
        own = [kept[name].alias(new) for name, new in self._own.items()]
        ours = result_columns(self._fields, {**columns, **names, **described, **dates}, severities)
        last = result_columns(self._income, columns, severities)
        return pl.DataFrame([*ours, *own, *(one.alias(self._renamed.get(one.name, one.name)) for one in last)])

    def _add_to_summary(
        self,
        currencies: pl.Series,
        kept: pl.DataFrame,
        amounts: Terms,
        severities: Array,
        described: Mapping[str, pl.Series],
    ) -> None:
        part, counted = Summary(), severities != ERROR
        part.count_rows(severities, described["message"])
        part.add_amounts(grouping_keys(kept, self._by, amounts) | {"currency": currencies}, amounts, counted)
        if self.options.report_currency:
            unconverted = currencies.filter(counted & np.isnan(amounts["report_pnl"]))
            part.unconverted.update(dict(unconverted.fill_null("").value_counts().rows()))
        self.summary.merge(part)
