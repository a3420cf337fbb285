"""The options that commands share."""

from enum import StrEnum
from typing import Annotated, Any

import typer


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    jsonl = "jsonl"
    xlsx = "xlsx"
    table = "table"


def _option(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


Trades = Annotated[
    list[str],
    typer.Argument(metavar="TRADES", help="CSV, Parquet, JSON or xlsx files, folders, or - for standard input."),
]

Market = Annotated[
    list[str] | None, _option("Input", "Spots, curves and model parameters by underlying.", metavar="FILE")
]
AsOf = Annotated[str | None, _option("Input", "The valuation date, or 'today'.", metavar="DATE")]
Set = Annotated[list[str] | None, _option("Input", "Fill absent or empty cells.", "--set", metavar="COLUMN=VALUE")]
Rename = Annotated[list[str] | None, _option("Input", "Read a column under our name.", metavar="THEIRS=OURS")]
Decimal = Annotated[str | None, _option("Input", "The decimal mark, if in doubt.", metavar="point|comma")]
DateOrder = Annotated[str | None, _option("Input", "How 01/02/2027 is meant.", metavar="dmy|mdy")]
Encoding = Annotated[str | None, _option("Input", "If not UTF-8, UTF-16 or Windows-1252.", metavar="NAME")]
Percent = Annotated[list[str] | None, _option("Input", "Its numbers are percentages.", metavar="COLUMN")]
Ignore = Annotated[list[str] | None, _option("Input", "Pass this column through unread.", metavar="COLUMN")]
Sheet = Annotated[list[str] | None, _option("Input", "The sheet of a workbook to read.", metavar="NAME")]
Config = Annotated[str | None, _option("Input", "A TOML file of long options; the command line wins.", metavar="FILE")]

Method = Annotated[
    str | None, _option("Method", "For every row: auto, closed_form, boundary, fft, fd or mc.", metavar="NAME")
]
Tolerance = Annotated[float | None, _option("Method", "Relative to spot. Default 1e-6; 1e-4 for fd.", metavar="T")]
Paths = Annotated[int | None, _option("Method", "For mc. Default 100000.", metavar="N")]
Seed = Annotated[int | None, _option("Method", "For mc. Default 0.", metavar="N")]
Workers = Annotated[int | None, _option("Method", "Default: one a core.", metavar="N")]
Scheduler = Annotated[str | None, _option("Method", "Run on this Dask cluster.", metavar="ADDRESS")]

Output = Annotated[str | None, _option("Output", "Replaced only once whole.", "--output", "-o", metavar="FILE")]
OutputFormat = Annotated[
    Format | None,
    _option(
        "Output",
        "csv, parquet, jsonl, xlsx or table. Default: by -o; else csv, or table on a terminal.",
        "--format",
        metavar="NAME",
    ),
]
SummaryJson = Annotated[str | None, _option("Output", "Record counts, totals, options and checksums.", metavar="FILE")]
Report = Annotated[str | None, _option("Output", "Write one self-contained page.", metavar="FILE.html")]
ReportCurrency = Annotated[
    str | None, _option("Output", "Add values and one total in this currency, at the market's rates.", metavar="CCY")
]
By = Annotated[list[str] | None, _option("Output", "Total by this column too, such as desk.", metavar="COLUMN")]
DueDays = Annotated[int | None, _option("Output", "List decisions due within this many days. Default 7.", metavar="N")]
Strict = Annotated[bool, _option("Output", "A warning fails the run, with exit status 3.", "--strict")]
Quiet = Annotated[bool, _option("Output", "Print only errors, and warnings under --strict.", "--quiet", "-q")]
Verbose = Annotated[bool, _option("Output", "Show tracebacks.", "--verbose", "-v")]
