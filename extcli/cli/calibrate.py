from typing import Annotated

import typer

from extcli.cli.command import INPUT, REPORT, WORKERS, Given, command
from extcli.execution.config import pairs

_INPUT = {name: option for name, option in INPUT.items() if name != "method"}
_MODELS = "bs, merton, kou, heston, bates, schobel_zhu or local_vol."


@command(
    _INPUT | WORKERS | REPORT,
    "calibrate chain.csv --model heston --as-of today -o market.csv",
    "calibrate chain.csv --model bates --fix kappa=2 --fit fit.csv",
    "calibrate chain.csv --model local_vol --set exercise=american",
)
def calibrate(
    given: Given,
    quotes: Annotated[
        list[str], typer.Argument(metavar="QUOTES", help="Option chains as downloaded, or - for standard input.")
    ],
    model: Annotated[str, typer.Option(metavar="NAME", help=_MODELS)],
    fit: Annotated[
        str | None, typer.Option(metavar="FILE", help="Each quote's volatilities, or why it was left out.")
    ] = None,
    fix: Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Hold a parameter.")] = None,
    figures: Annotated[str | None, typer.Option(metavar="DIR", help="Draw each smile against its quotes.")] = None,
) -> None:
    """Fit a model to option quotes, and write a market file."""
    from extcli.cli.calibrating import run_calibration

    run_calibration(quotes, model, pairs("fix", fix or []), fit, figures, given)
