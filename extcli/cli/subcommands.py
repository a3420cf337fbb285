"""Each command's arguments and help."""

from enum import StrEnum
from typing import Annotated

import typer

from extcli.cli.command import command
from extcli.cli.options import (
    ACCURACY,
    CONFIG,
    CONVENTIONS,
    FIX,
    HISTORY,
    INPUT,
    MESSAGES,
    OUTPUT,
    PAGE,
    REPORT,
    SPELLING,
    TOTALS,
    VALUING,
    WORKERS,
    Given,
)

_MARKET_HELP = "Only for what {} does not record. May be repeated."
_MODELS = (
    "bs, merton, kou, heston, bates, schobel_zhu or local_vol; on futures, black76 or schwartz_smith; "
    "on swaptions, hull_white."
)
_IN_CHECKOUT = "# in extcli's checkout\n"
Trades = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="TRADES",
        help="CSV, Parquet, JSON or xlsx files, folders, or - for standard input. Without any, --set gives one trade.",
        show_default=False,
    ),
]
Paper = StrEnum("Paper", ["shevchenko", "longstaff", "wu", "ibrahim"])


@command(
    VALUING | TOTALS,
    "extcli price --set product=holder --set option_type=call --set spot=100 \\\n"
    "  --set strike=100 --set t1=0.5 --set strike2=105 --set t2=1 --set fee=1 \\\n"
    "  --set rate=0.04 --set vol=0.25",
    "price book.csv -o results.parquet",
    "price book.csv --market market.csv --as-of today --quiet",
    "price book.csv --as-of today --fixings fixed.csv --events events.csv",
    "price book.csv --scenarios scenarios.csv",
    "price book.csv --cross-check fd",
    "price book.csv --market heston.csv --against local_vol.csv",
)
def price(
    given: Given,
    trades: Trades = None,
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


@command(
    VALUING | TOTALS,
    "extcli template holder -q | extcli greeks -",
    "greeks book.csv -o risk.csv",
    "greeks book.csv --market market.csv --as-of 2026-12-21",
    "greeks book.csv --market market.csv --buckets",
)
def greeks(
    given: Given,
    trades: Trades = None,
    main_only: Annotated[bool, typer.Option("--main-only", help="Only the six main Greeks, which is faster.")] = False,
    buckets: Annotated[
        bool, typer.Option("--buckets", help="Vega and both rhos by tenor, and delta by futures contract.")
    ] = False,
) -> None:
    """Give each trade's price and Greeks, and total them by underlying."""
    from extcli.cli.running import run_book
    from extcli.commands.buckets import Buckets
    from extcli.commands.greeks import Greeks

    run_book("greeks", Buckets if buckets else Greeks, trades, given, main_only=main_only, buckets=buckets)


@command(
    VALUING,
    "extcli template holder -q | extcli solve-critical -",
    "solve-critical book.csv",
    "solve-critical heston.csv --variance 0.09",
)
def solve_critical(
    given: Given,
    trades: Trades = None,
    variance: Annotated[
        float | None,
        typer.Option(metavar="V", help="Under stochastic volatility, solve at this variance, not today's."),
    ] = None,
) -> None:
    """Find the spots at which each trade is extended, exercised or left to expire."""
    from extcli.cli.running import run_book
    from extcli.commands.solve_critical import SolveCritical

    run_book("solve-critical", SolveCritical, trades, given, variance=variance)


@command(
    INPUT | REPORT,
    "extcli template holder -q | extcli validate -",
    "validate book.csv",
    "validate book.csv --market market.csv --as-of today -o checked.csv",
)
def validate(
    given: Given,
    trades: Trades = None,
    scenarios: Annotated[str | None, typer.Option(metavar="FILE", help="Check this scenario file too.")] = None,
) -> None:
    """Check a book without pricing it."""
    from extcli.cli.running import run_book
    from extcli.commands.validate import Validate

    run_book("validate", Validate, trades, given, scenarios=scenarios)


@command(
    INPUT | WORKERS | REPORT,
    "extcli template extendible_swap -q | extcli schedule -",
    "schedule book.csv --market market.csv --as-of today",
    "schedule book.csv --as-of today -o dates.csv",
)
def schedule(given: Given, trades: Trades = None) -> None:
    """List each trade's deliveries, decisions and expiry, as they are priced."""
    from extcli.cli.running import run_book
    from extcli.commands.schedule import Schedule

    run_book("schedule", Schedule, trades, given)


@command(
    HISTORY | SPELLING | ACCURACY | WORKERS | REPORT | TOTALS,
    "extcli price --set product=stock --set spot=100 --set trade_id=A -o old.csv\n"
    "extcli price --set product=stock --set spot=102 --set trade_id=A -o new.csv\n"
    "extcli explain old.csv new.csv",
    "explain friday.csv monday.csv -o pnl.csv",
    "explain friday.csv monday.csv --report-currency USD --by desk --report pnl.html",
)
def explain(
    given: Given,
    yesterday: Annotated[str, typer.Argument(metavar="YESTERDAY", help="Results of `extcli price`.")],
    today: Annotated[str, typer.Argument(metavar="TODAY", help="Later results for the same book.")],
    yesterday_market: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help=_MARKET_HELP.format("YESTERDAY"))
    ] = None,
    today_market: Annotated[list[str] | None, typer.Option(metavar="FILE", help=_MARKET_HELP.format("TODAY"))] = None,
) -> None:
    """Find each trade's P&L, and split its change in value into causes.

    Give the --tolerance, --paths and --seed that the two files were priced with. A spreadsheet may have saved them
    again. --percent and --ignore are for the markets and the history, since results are already in our terms.
    """
    from extcli.cli.running import execute, options_of
    from extcli.commands.explain import ExplainRun

    options, markets = options_of(given), (yesterday_market or None, today_market or None)
    sources = [yesterday, today, *(yesterday_market or ()), *(today_market or ())]
    execute("explain", sources, given, options, lambda heard: ExplainRun(yesterday, today, options, heard, markets))


@command(
    {name: option for name, option in INPUT.items() if name not in ("market", "method", "section", *HISTORY)}
    | CONVENTIONS
    | {name: option for name, option in REPORT.items() if name not in PAGE},
    _IN_CHECKOUT
    + "extcli curve sample_trades/rates/treasury.csv --quotes par \\\n  --underlying USD --as-of 2026-12-21",
    "curve treasury.csv --quotes par --underlying USD --as-of 2026-12-21 -o usd.csv",
    "curve swaps.csv --quotes ois --underlying EUR --calendar TARGET --spot-days 2",
    "curve settlements.csv --quotes futures --underlying WTI -o curve.csv",
    "curve history.csv --quotes futures --underlying GAS --product NG --as-of 2026-12-21",
)
def curve(
    given: Given,
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Quotes as downloaded, or - for standard input.")],
    quotes: Annotated[
        str, typer.Option(metavar="KIND", help="Required. What the file holds: zero, discount, par, ois or futures.")
    ],
    underlying: Annotated[str, typer.Option(metavar="NAME", help="Required. The name that the trades use.")],
    product: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file's name for it, such as CL, if that differs.")
    ] = None,
) -> None:
    """Read a curve as an exchange or a vendor writes it, and write a market file."""
    from extcli.cli.calibrating import run_curve

    run_curve(files, quotes, underlying, product, given)


@command(
    {name: option for name, option in INPUT.items() if name not in ("method", "section")} | FIX | WORKERS | REPORT,
    _IN_CHECKOUT
    + "extcli calibrate sample_trades/quotes/chain.csv --model bs \\\n  --set underlying=IDX --as-of 2026-12-21",
    "calibrate chain.csv --model heston --as-of today -o market.csv",
    "calibrate chain.csv --model bates --fix kappa=2 --fit fit.csv",
    "calibrate chain.csv --model local_vol --set exercise=american",
    "calibrate deltas.csv --model local_vol --set butterfly=broker -o market.csv",
    "calibrate chain.csv --model schwartz_smith --market curve.csv --as-of today -o market.csv",
    "calibrate swaptions.csv --model hull_white --market usd.csv -o market.csv",
)
def calibrate(
    given: Given,
    quotes: Annotated[
        list[str],
        typer.Argument(
            metavar="QUOTES", help="Option chains, FX quotes by delta or swaptions, or - for standard input."
        ),
    ],
    model: Annotated[str, typer.Option(metavar="NAME", help=f"Required: {_MODELS}")],
    fit: Annotated[
        str | None, typer.Option(metavar="FILE", help="Each quote's volatilities, or why it was left out.")
    ] = None,
    figures: Annotated[str | None, typer.Option(metavar="DIR", help="Draw each smile against its quotes.")] = None,
) -> None:
    """Fit a model to option quotes, and write a market file."""
    from extcli.cli.calibrating import run_calibration

    run_calibration(quotes, model, given.pop("fix") or {}, fit, figures, given)


@command(
    INPUT | ACCURACY | WORKERS | REPORT,
    "extcli template holder -q | extcli implied - --set premium=9",
    "implied book.csv --solve vol",
    "implied book.csv --solve fee --market market.csv --as-of today",
    "implied swaps.csv --solve strike",
)
def implied(
    given: Given,
    trades: Trades = None,
    solve: Annotated[
        str | None,
        typer.Option(
            metavar="INPUT",
            help="vol (the default), fee, strike2 or strike; for notes, coupon, spread or rate_vol.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Find the volatility, fee, strike, spread or coupon at which each trade is worth its premium."""
    from extcli.cli.running import run_book
    from extcli.commands.implied import Implied

    run_book("implied", Implied, trades, given, solve=solve or "vol")


@command(
    INPUT | {"tolerance": ACCURACY["tolerance"]} | MESSAGES,
    "extcli template holder -q | extcli plot - -o trade.png",
    "plot book.csv --trade-id EQ-001 -o trade.png",
)
def plot(
    given: Given,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="Required: a .png, .svg or .pdf file.")],
    trades: Trades = None,
    trade_id: Annotated[str | None, typer.Option(metavar="ID", help="The trade to draw, if there are several.")] = None,
) -> None:
    """Draw one trade's choices, price and delta against spot."""
    from extcli.cli.output import warn
    from extcli.cli.running import guard_files, options_of
    from extcli.commands.plot import plot_trade

    options = options_of(given)
    guard_files(given | {"output": output}, options, trades or [])
    plot_trade(trades or None, trade_id, output, options, lambda message: warn(given, message))


@command(
    OUTPUT | CONFIG | {"quiet": MESSAGES["quiet"]},
    "extcli template holder --model heston -o trade.csv\n"
    "extcli price trade.csv\n"
    "extcli template writer --model local_vol -o w.csv --market-output vols.csv\n"
    "extcli price w.csv --market vols.csv",
)
def template(
    given: Given,
    product: Annotated[str, typer.Argument(metavar="PRODUCT", help="Such as holder; `extcli methods` lists them all.")],
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the product's usual one.")] = None,
    market_output: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write a market too, for local_vol or schwartz_smith."),
    ] = None,
) -> None:
    """Write one trade of a product, with every column that it needs, and say what each means."""
    from extcli.cli.templates import run_template

    run_template(product, model, market_output, given)


@command(OUTPUT | CONFIG, "extcli methods\nextcli methods -o methods.csv")
def methods(given: Given) -> None:
    """Show which methods price each product under each model."""
    from extcli.cli.output import chosen_format, guard_outputs, output_stream, write_frame
    from extcli.cli.tables import console_on, print_table
    from extcli.commands.methods import route_matrix, route_rows
    from extcli.reports.page import Table

    guard_outputs(given, filter(None, [given["config"]]))
    with output_stream(given) as stream:
        if (format := chosen_format(given, stream)) != "table":
            write_frame(route_rows(), stream, format)
            return
        table = Table(("products", "models", "methods, fastest first"), route_matrix(), keys=3)
        with console_on(stream) as console:
            print_table(console, table, ruled=True)


@command(
    OUTPUT | PAGE | CONFIG | MESSAGES,
    "extcli reproduce-paper shevchenko",
    "reproduce-paper --report papers.html",
    "reproduce-paper wu --figures figures",
)
def reproduce_paper(
    given: Given,
    paper: Annotated[
        Paper | None, typer.Argument(metavar="PAPER", help="shevchenko, longstaff, wu or ibrahim. Default: all.")
    ] = None,
    figures: Annotated[str | None, typer.Option(metavar="DIR", help="Redraw the figures into this folder.")] = None,
) -> None:
    """Recompute what a paper prints, with the engines that price books.

    Each line matches, is an erratum (the paper is wrong, and two computations of ours agree), or fails.
    Errata with one cause count as one finding. Only a line that fails gives exit status 1.
    """
    from extcli.cli.paper_report import run_reproduction

    run_reproduction([str(name) for name in ([paper] if paper else Paper)], figures, given)


_BY_JOB = {
    "Start": (template, validate, methods),
    "Price and risk": (price, greeks, explain),
    "Look into a trade": (plot, solve_critical, implied, schedule),
    "Build a market from quotes": (curve, calibrate),
    "Check the engines": (reproduce_paper,),
}
SUBCOMMANDS = {one.__name__.replace("_", "-"): (job, one) for job, functions in _BY_JOB.items() for one in functions}
