"""Shevchenko (2015): the four examples."""

from collections.abc import Iterator

import numpy as np

from extcli.papers.evidence import Figure, Line, Trade, compared, critical_values, payoff_panel, prices

NAME = "Shevchenko (2015)"
CITATION = (
    "P. V. Shevchenko, Holder-extendible European option: corrections and extensions. "
    "The ANZIAM Journal 56 (2015), 359-372. doi:10.1017/S1446181115000097"
)
_COMMON = {"product": "holder", "spot": 0.9, "strike": 0.9, "t1": 1, "t2": 2, "rate": 0.02, "vol": 0.3, "fee": 0.03}
_HALF_A_DIGIT = 0.0005

# Side, second strike, dividend; then the printed price and critical values.
EXAMPLES = {
    "3.1": ("call", 0.95, 0.0, 0.129, {"I1": 0.734, "I2": 1.074}),
    "3.2": ("call", 1.4, -0.28, 0.357, {"I1": 0.771, "I2": 1.024, "I3": 1.459}),
    "4.1": ("put", 0.9, 0.0, 0.113, {"J1": 0.758, "J2": 1.157}),
    "4.2": ("put", 1.1, -0.28, 0.034, {"J0": 0.468, "J1": 0.779, "J2": 1.107}),
}
# Panels (a) to (e). The paper gives inputs for (a) and (c) only; the others are ours, for the cases it describes.
_PANELS = {
    "call": ((0.95, 0.0), (0.8, 0.0), (1.4, -0.28), (2.1, -0.45), (1.4, 0.0)),
    "put": ((0.9, 0.0), (1.05, 0.0), (1.1, -0.28), (1.05, -0.5), (0.65, 0.0)),
}


def _trade(side: str, strike2: float, dividend: float) -> Trade:
    return _COMMON | {"option_type": side, "strike2": strike2, "dividend": dividend}


def lines() -> Iterator[Line]:
    for number, (side, strike2, dividend, price, criticals) in EXAMPLES.items():
        section = f"Example {number}: {side}, second strike {strike2}, dividend {dividend}"
        trade = _trade(side, strike2, dividend)
        yield compared(section, f"{number} price", price, prices(trade)[0], _HALF_A_DIGIT).at(trade)
        solved = critical_values(trade)
        for index, (name, printed) in enumerate(criticals.items()):
            computed = solved[index] if len(solved) == len(criticals) else np.nan
            line = compared(section, f"{number} critical value {name}", printed, computed, _HALF_A_DIGIT)
            yield line.at(trade, figure=1 if side == "call" else 2)


def figures() -> Iterator[Figure]:
    for side, cases in _PANELS.items():
        spots = np.linspace(0.4, 2.2, 200) if side == "call" else np.linspace(0.02, 1.8, 200)
        panels = [
            payoff_panel(_trade(side, *case), f"({letter}) second strike {case[0]}, dividend {case[1]}", spots)
            for letter, case in zip("abcde", cases, strict=True)
        ]
        yield Figure(
            panels,
            "the option is extended on one range of spots in (a), (b) and (d), on two in (c), and never in (e).",
            _COMMON | {"option_type": side},
            "The paper gives inputs for (a) and (c) only. The others are ours, for the cases it describes.",
            f"holder-extendible {side} at the decision date",
        )
