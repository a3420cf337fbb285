"""Longstaff (1990), Tables I and II: the lender's gain and best period."""

from collections.abc import Iterator

import numpy as np

from extcli.commands import api
from extcli.contracts.lender import extension_gain
from extcli.papers.evidence import Line, book, claimed, compared, doubted, observed

FIRM_VALUES = np.arange(20.0, 40, 2)
RECOVERIES = (0.95, 0.90, 0.85, 0.80, 0.75, 0.70, 0.65)
DEBT = {"product": "flexible", "strike": 40.0, "t1": 1.0, "rate": 0.06, "vol": 0.2}

# A question mark is a cell that the scanned text garbles: its decimal point is lost or misplaced, or, twice, it reads
# 5.06 in a row that falls from 2.37 or 3.81.
GAINS = """
?    ?    ?     .001  .002  .004  .010  .024  .058  .158
.005 ?    .015  .026  .043  .071  .117  .195  .333  .614
.035 .054 .080  .118  .171  .247  .357  .519  .773  1.223
.111 .156 ?     .293  ?     .530  .712  .963  1.330 1.932
.243 .323 ?     .549  ?     .907  1.165 1.505 1.979 2.715
.431 .554 ?     .881  1.099 1.367 1.701 2.129 2.703 3.560
?    .846 1.046 1.282 1.563 1.900 2.309 2.822 3.491 4.456
"""
PERIODS = """
?    .73  .61  .52  ?    .35  .27  .20  .13  ?
1.62 1.40 1.20 1.02 .84  ?    ?    .40  .26  .13
2.37 ?    1.76 1.50 1.25 1.02 ?    ?    ?    ?
3.10 2.69 2.32 1.98 1.66 1.36 1.07 .80  ?    ?
3.81 3.32 2.87 2.45 ?    1.70 1.35 1.02 ?    .37
4.51 3.94 3.41 2.93 2.47 2.04 1.63 1.24 .85  .47
5.20 4.55 3.95 3.40 2.88 2.39 1.92 1.47 1.02 .57
"""


def _searched_fall() -> float:
    """The gain's steepest rise with the firm's value, as a fall, from a plain search of (21) over periods."""
    firm, recovery, periods = FIRM_VALUES[:, None], np.array(RECOVERIES)[:, None, None], np.geomspace(0.01, 10, 2000)
    gains = extension_gain(firm, np.array(40.0), recovery, np.array(0.06), np.array(0.2), periods).max(axis=2)
    return float(-np.diff(gains).max())


def lines() -> Iterator[Line]:
    recoveries, firms = (grid.ravel() for grid in np.meshgrid(RECOVERIES, FIRM_VALUES, indexing="ij"))
    solved = api.solve_critical(book(DEBT | {"spot": firms, "recovery": recoveries}))
    gains, periods = solved["extension_gain"].to_numpy(), solved["best_extension"].to_numpy()
    for section, cells, computed, unit in (
        ("Table I: the lender's gain from extending", GAINS.split(), gains, 0.001),
        ("Table II: the best extension period", PERIODS.split(), periods, 0.01),
    ):
        note = (
            f"{cells.count('?')} of {len(cells)} cells could not be read with certainty and are not compared. "
            "A cell matches if ours, rounded alike, is within one unit of its last digit. The spot is the firm's "
            "value at default, so t1 plays no part."
        )
        for cell, recovery, firm, value in zip(cells, recoveries, firms, computed, strict=True):
            if cell != "?":
                yield compared(
                    section, f"recovery {recovery:.2f}, firm value {firm:g}", float(cell), value, 1.5 * unit, note
                ).at(DEBT | {"spot": firm, "recovery": recovery})

    section, note = "Section IV: claims about the tables", "Computed: the least margin by which the claim holds."
    gains, periods = (column.reshape(len(RECOVERIES), -1) for column in (gains, periods))
    every, corner = DEBT | {"spot": FIRM_VALUES, "recovery": RECOVERIES}, DEBT | {"spot": 38, "recovery": 0.65}
    yield observed(section, "the lender always gains", gains.min(), note).at(every)
    yield observed(section, "the period falls as the firm's value rises", -np.diff(periods).max(), note).at(every)
    margin = gains[-1, -1] - 0.35 * 38 / 3
    yield claimed(section, "at 38 and 0.65 the gain is over a third of the costs", margin, note).at(corner)
    yield doubted(
        claimed(section, "the gain falls as the firm's value rises", -np.diff(gains).max(), note).at(every),
        _searched_fall,
        "the gain rises with the firm's value, as Table I itself shows. Second: a plain search of (21).",
        "Section IV says that the lender's gain falls with the firm's value; it rises, as Table I shows.",
    )
