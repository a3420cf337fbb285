"""Driving `template`: the trade as a file, and what its columns mean on standard error."""

from contextlib import ExitStack, suppress

from extcli.cli.options import Given
from extcli.cli.output import write_table
from extcli.cli.tables import error_console, print_table
from extcli.commands.template import Example, routes_of, template
from extcli.conventions.periods import EXPIRIES
from extcli.desk.trades.origins import time_of
from extcli.files.destination import is_standard_output, protect_inputs
from extcli.reports.page import Table
from extcli.schema.inputs import TRADE_FIELDS


def _describe(example: Example, output: str | None, market_output: str | None) -> None:
    console, route = error_console(), example.route
    rows = [(name, str(cell), TRADE_FIELDS[name].help.replace("`", "")) for name, cell in example.cells.items()]
    print_table(console, Table(("column", "example", "meaning"), rows))
    console.print(f"\nIt also takes {', '.join(example.optional)}.")
    if dated := [f"{expiry} for {time_of(expiry)}" for expiry in EXPIRIES if time_of(expiry) in example.cells]:
        console.print(f"With --as-of, dates may stand for years: {', '.join(dated)}.")
    if others := [model for model in routes_of(route.product) if model != route.model]:
        console.print(f"--model also takes {', '.join(others)}.")
    command = f"extcli price {'FILE' if is_standard_output(output) else output}"
    if example.market is not None:
        console.print(f"{route.model} also reads a market file. --market-output FILE writes an example.", style="bold")
        command += f" --market {market_output or 'FILE'}"
    console.print(f"To price it: {command}")


def run_template(product: str, model: str | None, market_output: str | None, given: Given) -> None:
    example = Example(product, model)
    protect_inputs([given["output"], market_output], filter(None, [given["config"]]))
    with ExitStack() as stack:
        if market_output is not None:
            write_table(template(product, model, market=True), {"output": market_output, "format": None}, stack)
        # It is there to be copied, so a terminal gets the CSV too.
        format = given["format"] or ("csv" if given["output"] is None else None)
        write_table(template(product, model), given | {"format": format}, stack)
    if not given["quiet"]:
        with suppress(OSError):
            _describe(example, given["output"], market_output)
