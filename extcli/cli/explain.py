from typing import Annotated

import typer

from extcli.cli.command import ACCURACY, REPORT, WORKERS, Given, command

_MARKET_HELP = "For the inputs that {} does not record."


@command(ACCURACY | WORKERS | REPORT, "explain friday.csv monday.csv -o pnl.csv")
def explain(
    given: Given,
    yesterday: Annotated[str, typer.Argument(metavar="YESTERDAY", help="Results of `extcli price`.")],
    today: Annotated[str, typer.Argument(metavar="TODAY", help="Later results for the same book.")],
    yesterday_market: Annotated[str | None, typer.Option(metavar="FILE", help=_MARKET_HELP.format("YESTERDAY"))] = None,
    today_market: Annotated[str | None, typer.Option(metavar="FILE", help=_MARKET_HELP.format("TODAY"))] = None,
) -> None:
    """Split each trade's change in value into its causes.

    Give the --tolerance, --paths and --seed that the two files were priced with.
    """
    from extcli.cli.running import execute, options_of
    from extcli.commands.explain import ExplainRun

    options, markets = options_of(given), (yesterday_market, today_market)
    sources = [yesterday, today, *filter(None, markets)]
    execute("explain", sources, given, options, lambda heard: ExplainRun(yesterday, today, options, heard, markets))
