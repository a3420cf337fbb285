from enum import StrEnum
from typing import Annotated

import typer

from extcli.cli.command import MESSAGES, OUTPUT, PAGE, Given, command


class Paper(StrEnum):
    shevchenko = "shevchenko"
    longstaff = "longstaff"
    wu = "wu"
    ibrahim = "ibrahim"


@command(
    OUTPUT | PAGE | MESSAGES,
    "reproduce-paper --report papers.html",
    "reproduce-paper longstaff --format csv",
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
    from extcli.cli.paper_report import report

    report([str(name) for name in ([paper] if paper else Paper)], figures, given)
