from typing import Annotated

import typer

from extcli.cli.command import TOTALS, VALUING, Given, command
from extcli.cli.options import Trades


@command(
    VALUING | TOTALS,
    "price book.csv -o results.parquet",
    "price book.csv --market market.csv --as-of today --quiet",
    "price book.csv --scenarios scenarios.csv",
    "price book.csv --cross-check fd",
    "price book.csv --market heston.csv --against local_vol.csv",
)
def price(
    given: Given,
    trades: Trades,
    scenarios: Annotated[str | None, typer.Option(metavar="FILE", help="Revalue under each named shift.")] = None,
    cross_check: Annotated[str | None, typer.Option(metavar="METHOD", help="Price again by a second method.")] = None,
    against: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Price again on this market, for the range of prices.")
    ] = None,
) -> None:
    """Price every trade in a book."""
    from extcli.cli.running import run_book
    from extcli.commands.price import Price
    from extcli.commands.scenarios import Scenarios

    verb = Price if scenarios is None else Scenarios
    run_book("price", verb, trades, given, scenarios=scenarios, cross_check=cross_check, against=against)
