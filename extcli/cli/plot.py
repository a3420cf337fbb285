import sys
from typing import Annotated

import typer

from extcli.cli.command import INPUT, MESSAGES, Given, command
from extcli.cli.options import Tolerance, Trades
from extcli.reports.text import printable


@command(INPUT | {"tolerance": Tolerance} | MESSAGES, "plot book.csv --trade-id EQ-001 -o trade.png")
def plot(
    given: Given,
    trades: Trades,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file.")],
    trade_id: Annotated[str | None, typer.Option(metavar="ID", help="The trade to draw, if there are several.")] = None,
) -> None:
    """Draw one trade's choices, price and delta against spot."""
    from extcli.cli.running import guard_files, options_of
    from extcli.commands.plot import plot_trade

    options = options_of(given)
    guard_files(given | {"output": output}, options, trades)

    def warn(message: str) -> None:
        if not given["quiet"]:
            print(f"warning: {printable(message)}", file=sys.stderr)

    plot_trade(trades, trade_id, output, options, warn)
