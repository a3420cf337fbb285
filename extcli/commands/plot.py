"""`plot`: finding the one trade to draw, and drawing it."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from extcli.commands.validate import Validate
from extcli.conventions.periods import EXPIRIES
from extcli.errors import InputError
from extcli.execution.book_run import BookRun
from extcli.execution.options import Options
from extcli.execution.run import Listeners
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import take
from extcli.reports.drawing import figure_of, picture_format, save
from extcli.reports.plots.by_rate import rate_chart
from extcli.reports.plots.by_spot import trade_chart
from extcli.reports.plots.caption import BookedTrade
from extcli.schema.reasons import ERROR
from extcli.valuation.pricing import by_able_method
from extcli.valuation.routes import without_simulation


def _booked(run: BookRun, rows: ParsedBatch, row: int, warn: Callable[[str], None]) -> BookedTrade:
    dated, checked = run.checked(rows)
    name = rows.text("trade_id")[row] or ""
    if (severity := rows.findings.severities(len(rows))[row]) == ERROR:
        raise InputError(rows.messages()[row])
    if severity:
        warn(rows.messages()[row])
    if (group := next((group for group in checked.groups if row in group.rows), None)) is None:
        raise InputError(f"the trade '{name}' has ended, so there is nothing to draw")
    (trade,) = by_able_method(
        take(replace(group, route=without_simulation(group.route)), np.flatnonzero(group.rows == row))
    )
    days = {period: dated.cells(column)[row] for period, column in enumerate(EXPIRIES)}
    return BookedTrade(
        trade,
        name,
        float(checked.units[row]),
        rows.text("underlying")[row],
        rows.text("currency")[row],
        run.options.as_of,
        {period: np.datetime64(int(day), "D").item() for period, day in days.items() if np.isfinite(day)},
        float(dated.notice(group.route.used)[row]),
    )


def _places(run: BookRun, trade_id: str | None) -> Iterator[tuple[ParsedBatch, int]]:
    for rows in run.batches():
        wanted = np.ones(len(rows)) if trade_id is None else (rows.text("trade_id") == trade_id).fill_null(False)
        yield from ((rows, int(row)) for row in np.flatnonzero(wanted))


def find_trade(
    trades: Any, trade_id: str | None, options: Options, warn: Callable[[str], None] = warnings.warn
) -> BookedTrade:
    """The checked trade with this id. A book of one trade needs none."""
    with BookRun(Validate, trades, options, Listeners()) as run:
        places = _places(run, trade_id)
        first = next(places, None)
        count = (first is not None) + sum(1 for _ in places)
        if first is not None and count == 1:
            return _booked(run, *first, warn)
    if trade_id is None:
        raise InputError(f"the book has {count:,} trades; name the one to draw by its trade_id")
    raise InputError(f"{count or 'no'} trades have the trade_id '{trade_id}'; expected one")


def plot_trade(
    trades: Any, trade_id: str | None, output: str | None, options: Options, warn: Callable[[str], None] = warnings.warn
) -> Any:
    """A Matplotlib figure, which is also saved if there is an `output`."""
    if output is not None:
        picture_format(output)
    with np.errstate(all="ignore"):
        trade = find_trade(trades, trade_id, options, warn)
        figure = figure_of(
            (rate_chart if trade.group.route.declared.on_rates else trade_chart)(trade, options.settings)
        )
    if output is not None:
        save(figure, output)
    return figure
