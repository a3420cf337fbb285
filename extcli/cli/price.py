from typing import Annotated

import typer

from extcli.cli.command import VALUING, Given, command
from extcli.cli.options import Trades


@command(
    VALUING,
    "price book.csv -o results.parquet",
    "price book.csv --market market.csv --as-of today --quiet",
    "price book.csv --scenarios scenarios.csv",
    "price book.csv --cross-check fd",
)
def price(
    given: Given,
    trades: Trades,
    scenarios: Annotated[str | None, typer.Option(metavar="FILE", help="Revalue under each named shift.")] = None,
    cross_check: Annotated[str | None, typer.Option(metavar="METHOD", help="Price again by a second method.")] = None,
) -> None:
    """Price every trade in a book."""
    from extcli.cli.running import run_book
    from extcli.commands.price import Price
    from extcli.commands.scenarios import Scenarios

    run_book(
        "price", Price if scenarios is None else Scenarios, trades, given, scenarios=scenarios, cross_check=cross_check
    )
