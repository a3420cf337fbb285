from typing import Annotated

import typer

from extcli.cli.command import VALUING, Given, command
from extcli.cli.options import Trades


@command(VALUING, "solve-critical book.csv", "solve-critical heston.csv --variance 0.09")
def solve_critical(
    given: Given,
    trades: Trades,
    variance: Annotated[
        float | None,
        typer.Option(metavar="V", help="Under stochastic volatility, solve at this variance, not today's."),
    ] = None,
) -> None:
    """Find the spots at which each trade is extended, exercised or left to expire."""
    from extcli.cli.running import run_book
    from extcli.commands.solve_critical import SolveCritical

    run_book("solve-critical", SolveCritical, trades, given, variance=variance)
