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
    trade_id: Annotated[str, typer.Option(metavar="ID", help="The trade to draw.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file.")],
) -> None:
    """Draw one trade's choices, price and delta against spot."""
    import numpy as np

    from extcli.cli.running import guard_files, options_of
    from extcli.commands.plot import find_trade
    from extcli.reports.drawing import draw, picture_format, require_matplotlib
    from extcli.reports.trade_charts import trade_chart

    options = options_of(given)
    picture_format(output)
    guard_files(given | {"output": output}, options, trades)
    require_matplotlib()

    def warn(message: str) -> None:
        if not given["quiet"]:
            print(f"warning: {printable(message)}", file=sys.stderr)

    with np.errstate(all="ignore"):
        chart = trade_chart(find_trade(trades, trade_id, options, warn), options.settings, trade_id)
    draw(chart, output)
