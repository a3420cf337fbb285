"""The summary on standard error."""

from collections import Counter

from rich.console import Console
from rich.text import Text

from extcli.cli.tables import table
from extcli.reports.summary import Summary
from extcli.reports.text import number, printable

_MOST_TOTALS = 50
_MOST_HEADERS = 200
_HEADINGS = {
    "currency": "ccy",
    "value": "total value",
    "cash_delta": "cash delta",
    "gamma_per_percent": "gamma",
    "vega_per_point": "vega",
    "theta_per_day": "theta",
    "rho_per_basis_point": "rho",
}
_GREEK_UNITS = (
    "Position Greeks. delta: units of the underlying; cash delta: delta x spot; gamma: change in delta per 1% of "
    "spot; vega: per volatility point (0.01); theta: per day; rho: per basis point."
)


def _counts(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common() if count)


def _print_reading(console: Console, summary: Summary) -> None:
    """What was left out, and what stood in."""
    for kind in ("trades", "market", "scenarios"):
        if headers := summary.unread.get(kind):
            more = f" and {len(headers) - _MOST_HEADERS:,} more" if len(headers) > _MOST_HEADERS else ""
            console.print(printable(f"{kind}, columns not read: {', '.join(headers[:_MOST_HEADERS])}{more}"))
        by_count: dict[int, list[str]] = {}
        for default, count in summary.defaults[kind].most_common():
            by_count.setdefault(count, []).append(default)
        if by_count:
            parts = (f"{', '.join(names)} in {count:,} row{'s' * (count > 1)}" for count, names in by_count.items())
            console.print(f"{kind}, defaults applied: {'; '.join(parts)}")
    for note in dict.fromkeys(summary.notes):
        console.print(printable(note))


def _print_totals(console: Console, summary: Summary) -> None:
    if summary.totals is None or not summary.totals.height:
        return
    totals = summary.totals.drop("dividend_rho_per_basis_point", strict=False)
    totals = totals.select(column.name for column in totals if column.null_count() < totals.height)
    headers, rows = (
        [_HEADINGS.get(name, name.replace("_", " ")) for name in totals.columns],
        totals.rows()[:_MOST_TOTALS],
    )
    if "change" in totals.columns:
        # Eleven amounts are too wide for a row, so each currency gets a column.
        start = int("currency" in totals.columns)
        rows = [(header, *(row[index] for row in rows)) for index, header in enumerate(headers)][start:]
        rows = [(header, *(round(amount, 8) for amount in amounts)) for header, *amounts in rows]
        headers = (
            ["", *(printable(str(name)) for name in totals["currency"][:_MOST_TOTALS])] if start else ["", "total"]
        )
    console.print()
    console.print(table(headers, rows, digits=4 if "delta" in totals.columns else 6))
    if totals.height > _MOST_TOTALS:
        console.print(f"... and {totals.height - _MOST_TOTALS:,} more; --summary-json has them all")
    if "delta" in totals.columns:
        console.print(_GREEK_UNITS, style="dim")
    if summary.statuses["error"]:
        console.print("The totals leave out the rows with errors.", style="yellow")


def _print_due(console: Console, summary: Summary, due_days: int) -> None:
    if not summary.decisions:
        return
    more = f", the first {len(summary.decisions)}" if summary.due_count > len(summary.decisions) else ""
    console.print(f"\nDecisions due within {due_days} days: {summary.due_count:,}{more}", style="bold")
    rows = [
        (
            due["trade"],
            due["days"],
            due["spot"],
            ", ".join(map(number, due["critical_values"])) or "none",
            due["regions"],
        )
        for due in summary.decisions
    ]
    console.print(table(("trade", "days", "spot", "critical values", "regions"), rows))


def print_summary(console: Console, summary: Summary, due_days: int, with_messages: bool) -> None:
    count = summary.statuses.total()
    console.print(
        f"{count:,} row{'' if count == 1 else 's'}{': ' if count else ''}{_counts(summary.statuses)}", style="bold"
    )
    for label, counts in (("products", summary.products), ("methods", summary.methods)):
        if counts:
            console.print(f"{label}: {_counts(counts)}")
    if summary.overrides:
        console.print(f"market overrides: {summary.overrides:,} (cells of the trades that won over the market file)")
    _print_reading(console, summary)
    _print_totals(console, summary)
    _print_due(console, summary, due_days)
    lines = summary.findings(with_messages)
    if lines:
        console.print()
    for label, message in lines:
        console.print(Text.assemble((f"{label}: ", "red" if label == "error" else "yellow"), printable(message)))
