from typing import Annotated

import typer

from extcli.cli.command import INPUT, REPORT, Given, command
from extcli.cli.options import Trades


@command(INPUT | REPORT, "validate book.csv", "validate book.csv --market market.csv --as-of today -o checked.csv")
def validate(
    given: Given,
    trades: Trades,
    scenarios: Annotated[str | None, typer.Option(metavar="FILE", help="Check this scenario file too.")] = None,
) -> None:
    """Check a book without pricing it."""
    from extcli.cli.running import run_book
    from extcli.commands.validate import Validate

    run_book("validate", Validate, trades, given, scenarios=scenarios)
