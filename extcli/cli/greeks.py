from typing import Annotated

import typer

from extcli.cli.command import TOTALS, VALUING, Given, command
from extcli.cli.options import Trades


@command(
    VALUING | TOTALS,
    "greeks book.csv -o risk.csv",
    "greeks book.csv --market market.csv --as-of 2026-12-21",
    "greeks book.csv --market market.csv --buckets",
)
def greeks(
    given: Given,
    trades: Trades,
    main_only: Annotated[bool, typer.Option("--main-only", help="Only the six main Greeks, which is faster.")] = False,
    buckets: Annotated[bool, typer.Option("--buckets", help="Vega and both rhos by the market's tenors.")] = False,
) -> None:
    """Give each trade's price and Greeks, and total them by underlying."""
    from extcli.cli.running import run_book
    from extcli.commands.buckets import Buckets
    from extcli.commands.greeks import Greeks

    run_book("greeks", Buckets if buckets else Greeks, trades, given, main_only=main_only, buckets=buckets)
