"""The Python functions."""

import datetime
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

import polars as pl

from extcli.commands.buckets import Buckets
from extcli.commands.explain import ExplainRun
from extcli.commands.greeks import Greeks
from extcli.commands.implied import Implied
from extcli.commands.plot import plot_trade
from extcli.commands.price import Price
from extcli.commands.scenarios import Scenarios
from extcli.commands.schedule import Schedule
from extcli.commands.solve_critical import SolveCritical
from extcli.commands.validate import Validate
from extcli.execution.book_run import BookRun
from extcli.execution.command import Command
from extcli.execution.config import with_config
from extcli.execution.options import Options
from extcli.execution.run import Listeners, Run
from extcli.files.headers import shielded_names


class ExplainOptions(TypedDict, total=False):
    """The command line's options, with underscores. A file may be a frame; `set` and `rename` are dicts."""

    fixings: Any
    events: Any
    rename: Mapping[str, str] | None
    decimal: str | None
    date_order: str | None
    encoding: str | None
    percent: str | Sequence[str] | None
    ignore: str | Sequence[str] | None
    sheet: str | Sequence[str] | None
    config: str | os.PathLike[str] | None
    tolerance: float | None
    paths: int | None
    seed: int | None
    workers: int | None
    scheduler: str | None


class CommonOptions(ExplainOptions, total=False):
    """Those of the functions that read a book."""

    market: Any
    as_of: datetime.date | str | None
    set: Mapping[str, Any] | None
    section: str | Sequence[str] | None
    method: str | None


def _given(accepted: Mapping[str, Any], common: Mapping[str, Any], **own: Any) -> dict[str, Any]:
    for name in common.keys() - accepted.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    given = {**dict.fromkeys(accepted), **common, **own}
    return with_config(given, given.pop("config"))


def options_of(common: Mapping[str, Any], **own: Any) -> Options:
    return Options.of(_given(CommonOptions.__annotations__, common, **own))


def _results(verb: type[Command], trades: Any, common: Mapping[str, Any], **own: Any) -> pl.DataFrame:
    options = options_of(common, **own)
    verb = Scenarios if verb is Price and options.scenarios is not None else verb
    return _whole(BookRun(Buckets if options.buckets else verb, trades, options, Listeners()), stacklevel=4)


def _whole(run: Run, stacklevel: int) -> pl.DataFrame:
    with run:
        frames = list(run.results(lambda batch: batch.frame)) or [run.template.frame]
    for notice in dict.fromkeys(run.summary.faults + run.summary.notices):
        warnings.warn(notice, stacklevel=stacklevel)
    results = pl.concat(frames)
    return results.rename(shields) if (shields := shielded_names(results.columns)) else results


def price(
    trades: Any = None,
    *,
    scenarios: Any = None,
    cross_check: str | None = None,
    against: Any = None,
    report_currency: str | None = None,
    **options: Unpack[CommonOptions],
) -> pl.DataFrame:
    """Price a book: a Polars frame, an Arrow table, a pandas frame, or one or more paths.

    Without `trades`, here and in the other functions, `set` is one trade.

    Returns the input's columns and then the results, a row for each trade, or for each trade and scenario. A bad row
    has `status` "error"; `ExtcliError` is raised only where the whole input or an option cannot be used.

    >>> trade = dict(product="holder", option_type="put", spot=100, strike=100, strike2=105, t1=0.5, t2=0.75)
    >>> round(price(pl.DataFrame([trade]), set=dict(fee=1, rate=0.08, vol=0.25))["price"][0], 6)
    7.204218
    >>> round(price(set=trade | dict(fee=1, rate=0.08, vol=0.25))["price"][0], 6)
    7.204218
    """
    return _results(
        Price,
        trades,
        options,
        scenarios=scenarios,
        cross_check=cross_check,
        against=against,
        report_currency=report_currency,
    )


def greeks(
    trades: Any = None,
    *,
    main_only: bool = False,
    buckets: bool = False,
    report_currency: str | None = None,
    **options: Unpack[CommonOptions],
) -> pl.DataFrame:
    """Each trade's price and Greeks, for one unit and for its position. `main_only` leaves out the second-order Greeks
    and those by a model's parameters; `buckets` gives a row for each trade, curve and market tenor instead."""
    return _results(Greeks, trades, options, main_only=main_only, buckets=buckets, report_currency=report_currency)


def solve_critical(
    trades: Any = None, *, variance: float | None = None, **options: Unpack[CommonOptions]
) -> pl.DataFrame:
    """Each trade's critical values and decision regions, at today's variance unless another is given."""
    return _results(SolveCritical, trades, options, variance=variance)


def implied(trades: Any = None, *, solve: str | None = None, **options: Unpack[CommonOptions]) -> pl.DataFrame:
    """The input that `solve` names, by default `vol`, at which each trade's price equals its `premium`."""
    solve = with_config({"solve": solve}, options.get("config"))["solve"] or "vol"
    return _results(Implied, trades, options, solve=solve)


def explain(
    yesterday: Any,
    today: Any,
    *,
    yesterday_market: Any = None,
    today_market: Any = None,
    report_currency: str | None = None,
    **options: Unpack[ExplainOptions],
) -> pl.DataFrame:
    """Each trade's P&L between two results of `price`, as frames or paths, with its change in value split by cause.

    >>> trade = pl.DataFrame([dict(trade_id="A", product="vanilla", option_type="call", strike=100, spot=150)])
    >>> terms = dict(expiry="2027-03-15", rate=0.04, vol=0.25)
    >>> monday, tuesday = (price(trade, set=terms, as_of=day) for day in ("2027-03-15", "2027-03-16"))
    >>> explain(monday, tuesday).select("change", "cash", "pnl").row(0)
    (-50.0, 50.0, 0.0)
    """
    own = {"yesterday_market": yesterday_market, "today_market": today_market, "report_currency": report_currency}
    given = _given(ExplainOptions.__annotations__, options, **own)
    markets = given.pop("yesterday_market"), given.pop("today_market")
    return _whole(ExplainRun(yesterday, today, Options.of(given), Listeners(), markets), stacklevel=3)


def validate(trades: Any = None, *, scenarios: Any = None, **options: Unpack[CommonOptions]) -> pl.DataFrame:
    """The checks of `price` alone: each trade with its `status`, `message` and `reason_code`."""
    return _results(Validate, trades, options, scenarios=scenarios)


def schedule(trades: Any = None, **options: Unpack[CommonOptions]) -> pl.DataFrame:
    """A row for each delivery that is not yet paid, and for each decision and expiry that is ahead."""
    return _results(Schedule, trades, options)


def plot(
    trades: Any = None,
    trade_id: str | int | None = None,
    output: str | os.PathLike[str] | None = None,
    **options: Unpack[CommonOptions],
) -> Any:
    """One trade's choices, price and delta against spot, as a Matplotlib figure, which is saved to `output` if that
    is given. A book of one trade needs no `trade_id`."""
    trade_id = with_config({"trade_id": trade_id}, options.get("config"))["trade_id"]
    name, path = None if trade_id is None else str(trade_id), None if output is None else os.fspath(output)
    return plot_trade(trades, name, path, options_of(options))
