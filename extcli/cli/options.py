"""The options that commands share, in groups, each by its parameter's name."""

from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

Given = dict[str, Any]
"""The shared options by name; None where one was not given."""
Format = StrEnum("Format", ["csv", "parquet", "jsonl", "xlsx", "table"])


def _option(panel: str, kind: Any, metavar: str | None, help: str, *flags: str) -> Any:
    option = typer.Option(*flags, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)
    return Annotated[kind if kind is bool else kind | None, option]


_input, _method, _output = (partial(_option, panel) for panel in ("Input", "Method", "Output"))

CONFIG = {"config": _input(str, "FILE", "A TOML file of long options; the command line wins.")}
HISTORY = {
    "fixings": _input(list[str], "FILE", "Each underlying's fixing by day. It settles what is past."),
    "events": _input(list[str], "FILE", "What was bought, sold, extended, exercised or left to lapse."),
}
SPELLING = {
    "rename": _input(list[str], "THEIRS=OURS", "Read a column under our name."),
    "decimal": _input(str, "point|comma", "The decimal mark, if in doubt."),
    "date_order": _input(str, "dmy|mdy", "How 01/02/2027 is meant."),
    "encoding": _input(str, "NAME", "If not UTF-8, UTF-16 or Windows-1252."),
    "percent": _input(list[str], "COLUMN", "Its numbers are percentages."),
    "ignore": _input(list[str], "COLUMN", "Pass this column through unread."),
    "sheet": _input(list[str], "NAME", "The sheet of a workbook to read."),
}
INPUT = {
    "market": _input(list[str], "FILE", "Spots, curves and model parameters by underlying."),
    "as_of": _input(str, "DATE", "The valuation date, or 'today'."),
    **HISTORY,
    "set": _input(list[str], "COLUMN=VALUE", "Fill absent or empty cells.", "--set"),
    **SPELLING,
    "section": _input(list[str], "NAME", "The section of a broker's statement to read."),
    "method": _method(str, "NAME", "For every row: auto, closed_form, boundary, fft, fd or mc."),
    **CONFIG,
}
_convention = partial(_option, "Conventions of rates")
CONVENTIONS = {
    "unit": _convention(str, "NAME", "percent, fraction or bp, if in doubt."),
    "compounding": _convention(str, "NAME", "For zero: continuous, simple, annual, semiannual, quarterly or monthly."),
    "frequency": _convention(str, "NAME", "For par and ois: annual, semiannual, quarterly or monthly payments."),
    "day_count": _convention(str, "NAME", "act/365f, act/360, act/act or 30/360."),
    "calendar": _convention(str, "NAME", "Move payments to its business days, such as TARGET's."),
    "spot_days": _convention(int, "N", "For par and ois: business days to the start. Default 0."),
}
FIX = {"fix": _method(list[str], "COLUMN=VALUE", "Hold a parameter.")}
ACCURACY = {
    "tolerance": _method(float, "T", "Relative to spot. Default 1e-6; 1e-4 for fd."),
    "paths": _method(int, "N", "For mc. Default 100000."),
    "seed": _method(int, "N", "For mc. Default 0."),
}
WORKERS = {
    "workers": _method(int, "N", "Default: one a core."),
    "scheduler": _method(str, "ADDRESS", "Run on this Dask cluster."),
}
_FORMAT_HELP = "csv, parquet, jsonl, xlsx or table. Default: by -o; else csv, or table on a terminal."
OUTPUT = {
    "output": _output(str, "FILE", "Replaced only once whole.", "--output", "-o"),
    "format": _output(Format, "NAME", _FORMAT_HELP, "--format"),
}
MESSAGES = {
    "quiet": _output(bool, None, "Print only errors, and warnings under --strict.", "--quiet", "-q"),
    "verbose": _output(bool, None, "Show every column, the defaults applied, and tracebacks.", "--verbose", "-v"),
}
PAGE = {"report": _output(str, "FILE.html", "Write one self-contained page.")}
RECORDS = PAGE | {"summary_json": _output(str, "FILE", "Record counts, totals, options and checksums.")}
_STRICT = {"strict": _output(bool, None, "A warning fails the run, with exit status 3.", "--strict")}
REPORT = OUTPUT | RECORDS | _STRICT | CONFIG | MESSAGES
TOTALS = {
    "report_currency": _output(str, "CCY", "Add values and one total in this currency, at the market's rates."),
    "by": _output(list[str], "COLUMN", "Total by this column too, such as desk."),
}
_DUE_DAYS = {"due_days": _output(int, "N", "List decisions due within this many days. Default 7.")}
VALUING = INPUT | ACCURACY | WORKERS | _DUE_DAYS | REPORT
