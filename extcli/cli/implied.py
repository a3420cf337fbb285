from typing import Annotated

import typer

from extcli.cli.command import ACCURACY, INPUT, REPORT, WORKERS, Given, command
from extcli.cli.options import Trades


@command(
    {**INPUT, **ACCURACY, **WORKERS, **REPORT},
    "implied book.csv --solve vol",
    "implied book.csv --solve fee --market market.csv --as-of today",
    "implied swaps.csv --solve strike",
)
def implied(
    given: Given,
    trades: Trades,
    solve: Annotated[
        str | None, typer.Option(metavar="INPUT", help="vol (the default), fee, strike2 or strike.", show_default=False)
    ] = None,
) -> None:
    """Find the volatility, fee or strike at which each trade is worth its premium."""
    from extcli.cli.running import run_book
    from extcli.commands.implied import Implied

    run_book("implied", Implied, trades, given, solve=solve or "vol")
