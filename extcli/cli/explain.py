from typing import Annotated

import typer

from extcli.cli.command import ACCURACY, REPORT, TOTALS, WORKERS, Given, command

_MARKET_HELP = "Only for what {} does not record. May be repeated."


@command(
    ACCURACY | WORKERS | REPORT | TOTALS,
    "explain friday.csv monday.csv -o pnl.csv",
    "explain friday.csv monday.csv --report-currency USD --by desk --report pnl.html",
)
def explain(
    given: Given,
    yesterday: Annotated[str, typer.Argument(metavar="YESTERDAY", help="Results of `extcli price`.")],
    today: Annotated[str, typer.Argument(metavar="TODAY", help="Later results for the same book.")],
    yesterday_market: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help=_MARKET_HELP.format("YESTERDAY"))
    ] = None,
    today_market: Annotated[list[str] | None, typer.Option(metavar="FILE", help=_MARKET_HELP.format("TODAY"))] = None,
) -> None:
    """Find each trade's P&L, and split its change in value into causes.

    Give the --tolerance, --paths and --seed that the two files were priced with.
    """
    from extcli.cli.running import execute, options_of
    from extcli.commands.explain import ExplainRun

    options, markets = options_of(given), (yesterday_market or None, today_market or None)
    sources = [yesterday, today, *(yesterday_market or ()), *(today_market or ())]
    execute("explain", sources, given, options, lambda heard: ExplainRun(yesterday, today, options, heard, markets))
