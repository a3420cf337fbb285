"""Ibrahim, Díaz-Hernández, O'Hara and Constantinou (2019): critical values, Tables 3 to 5 and Figures 3 to 5."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from extcli.commands import api
from extcli.numerics.arrays import Array
from extcli.papers import misprints
from extcli.papers.evidence import (
    ARITHMETIC,
    OURS,
    Figure,
    Line,
    Trade,
    book,
    claimed,
    compared,
    critical_values,
    disputed,
    doubted,
    payoff_panel,
    prices,
    trusted,
    vanilla,
)
from extcli.papers.ibrahim_decomposition import decomposition
from extcli.reports.charts import Panel
from extcli.valuation.pricing import Settings

NAME = "Ibrahim et al. (2019)"
CITATION = (
    "S. N. I. Ibrahim, A. Díaz-Hernández, J. G. O'Hara and N. Constantinou, Pricing holder-extendable call options "
    "with mean-reverting stochastic volatility. The ANZIAM Journal 61 (2019), 382-397. doi:10.1017/S1446181119000142"
)
SPOTS = np.array([0.8, 0.85, 0.9, 0.95, 1.0])
_CALL = {"product": "holder", "option_type": "call", "spot": SPOTS, "strike": 0.9, "strike2": 0.95}
_CALL |= {"t1": 1.0, "t2": 2.0, "fee": 0.03, "rate": 0.02}
_HESTON = _CALL | {"model": "heston", "v0": 0.33**2, "theta": 0.28**2, "kappa": 3.15, "vol_of_vol": 0.76, "rho": -0.81}
_DIGIT = 1e-4

TABLE_3 = {
    "fft": (0.0646, 0.0916, 0.1219, 0.1550, 0.1902),
    "fd": (0.0648, 0.0910, 0.1208, 0.1545, 0.1909),
    "mc": (0.0646, 0.0911, 0.1216, 0.1550, 0.1913),
}
_THEIR_SECONDS = {"fft": 50.03, "fd": 126.49, "mc": 892.68}
_THEIR_HALF_INTERVAL = 0.0011
TABLE_4 = {"mc": ((0.00, 0.55, 0.25, 0.00, 0.58), 0.05568), "fd": ((0.31, 0.66, 0.91, 0.32, 0.37), 0.06856)}
TABLE_5 = {
    "Black-Scholes": {
        "vanilla": (0.0632, 0.0866, 0.1140, 0.1451, 0.1794),
        "extendible": (0.0721, 0.0962, 0.1238, 0.1548, 0.1888),
        "privilege": (0.0089, 0.0096, 0.0098, 0.0097, 0.0094),
    },
    "Heston": {
        "vanilla": (0.0494, 0.0755, 0.1071, 0.1416, 0.1796),
        "extendible": (0.0656, 0.0918, 0.1216, 0.1545, 0.1908),
        "privilege": (0.0162, 0.0163, 0.0145, 0.0129, 0.0112),
    },
}
# The paper gives no values for the parameter that each figure varies.
_VARIED = {"v0": (0.04, 0.1089, 0.25), "vol_of_vol": (0.25, 0.76, 1.25), "t2": (1.5, 2.0, 3.0)}
_AT_DECISION = np.linspace(0.5, 1.6, 111)
_TOO_HIGH = (
    "The Heston prices of the extendible call (Tables 3 and 5) are too high, by about 0.005 to 0.01. So is the "
    "privilege derived from them, which is less than under Black-Scholes, not more."
)
_VANILLAS = "The Heston vanillas of Table 5 are too high at spots 0.80 to 0.90, by up to 0.001."


@dataclass(frozen=True)
class _Priced:
    price: Array
    vanilla: Array
    bound: Array
    """On the error: four standard errors for a simulation."""
    seconds: float

    @property
    def columns(self) -> dict[str, Array]:
        return {"vanilla": self.vanilla, "extendible": self.price, "privilege": self.price - self.vanilla}


def _timed(method: str, boundary: str) -> _Priced:
    start = time.perf_counter()
    results = api.price(book(_HESTON | {"boundary": boundary}), method=method, workers=1)
    price, plain, error = (trusted(results, name) for name in ("price", "vanilla_price", "error_estimate"))
    seconds = round((time.perf_counter() - start) / SPOTS.size, 4)
    return _Priced(price, plain, error * (4 if method == "mc" else 1), seconds)


def _table_3(runs: dict[tuple[str, str], _Priced]) -> Iterator[Line]:
    for (method, boundary), ours in runs.items():
        checker = "fd" if method == "fft" else "fft"
        other, section = runs[checker, boundary], f"Table 3: Heston prices by {method}, {boundary} boundary"
        why = (
            "The printed price is above even the optimal rule's, which no exercise rule can beat. "
            f"Second: by {checker}. The tolerance is half the paper's widest 95% interval. Seconds: for one price, "
            f"where the paper takes {_THEIR_SECONDS[method] / SPOTS.size:.0f}."
        )
        settings: dict[str, object] = {"boundary": boundary, "method": method}
        settings |= {"paths": Settings().paths, "seed": Settings().seed} if method == "mc" else {}
        for index, spot in enumerate(SPOTS):
            values = TABLE_3[method][index], ours.price[index], _THEIR_HALF_INTERVAL
            line = compared(section, f"spot {spot:.2f}", *values, why).at(_HESTON | {"spot": spot} | settings)
            line = disputed(line, other.price[index], (ours.bound + other.bound)[index], _TOO_HIGH)
            yield replace(line, seconds=ours.seconds)


def _own_decomposition(fixed: _Priced, criticals: list[float]) -> Iterator[Line]:
    low, high = criticals
    coarse, fine = (decomposition(_HESTON, SPOTS, low, high, *grid) for grid in ((0.3, 60), (0.2, 90)))
    why = (
        f"On a converged grid (a coarser one moves it by {np.abs(fine - coarse).max():.0e}) the paper's own formula "
        "gives our fixed-boundary price, shown second. The paper fitted its grid and damping to its benchmarks."
    )
    for spot, printed, computed, second in zip(SPOTS, TABLE_3["fft"], fine, fixed.price, strict=True):
        line = compared(
            "Table 3: the decomposition (2.1)", f"spot {spot:.2f}", printed, computed, _THEIR_HALF_INTERVAL, why
        )
        yield disputed(line.at(_HESTON | {"spot": spot, "boundary": "fixed"}), second, 2e-6, _TOO_HIGH)


def _table_4(runs: dict[tuple[str, str], _Priced]) -> Iterator[Line]:
    section = "Table 4: errors of the FFT price, in percent"
    note = (
        "These only redo the paper's arithmetic on its own Table 3, and say nothing of its prices or ours. "
        "Second, which is not compared: the same measure on our fixed-boundary prices."
    )
    for method, (relative, root_mean_square) in TABLE_4.items():
        pairs = (
            (np.array(TABLE_3["fft"]), np.array(TABLE_3[method])),
            (runs["fft", "fixed"].price, runs[method, "fixed"].price),
        )
        theirs, ours = (
            100 * np.append(np.abs(fft / other - 1), np.sqrt(np.mean((fft - other) ** 2))) for fft, other in pairs
        )
        items = [f"against {method}, spot {spot:.2f}" for spot in SPOTS] + [f"against {method}, RMSE"]
        for index, (item, printed) in enumerate(zip(items, (*relative, root_mean_square), strict=True)):
            line = compared(
                section, item, printed, theirs[index], 0.005 if index < SPOTS.size else 5e-6, note, ARITHMETIC
            )
            inputs = {"fft prices": TABLE_3["fft"], f"{method} prices": TABLE_3[method]}
            yield replace(line.at(inputs), second=float(ours[index]))


def _average_vol(years: float) -> float:
    """From their (1.6)."""
    v0, theta, kappa = 0.33**2, 0.28**2, 3.15
    return float(np.sqrt(theta - (v0 - theta) * np.expm1(-kappa * years) / (kappa * years)))


def _table_5(fft: _Priced, fd: _Priced) -> Iterator[Line]:
    lognormal, plain = _CALL | {"vol": _average_vol(2)}, vanilla(_CALL | {"vol": _average_vol(1)})
    black_scholes = _Priced(prices(lognormal), prices(plain), np.zeros(1), 0).columns
    note = "Each volatility is the root of Heston's mean variance to that option's last date, by the paper's (1.6)."
    inputs = {"vanilla": plain, "extendible": lognormal, "privilege": lognormal | {"vol of the vanilla": plain["vol"]}}
    for column, printed in TABLE_5["Black-Scholes"].items():
        for spot, theirs, ours in zip(SPOTS, printed, black_scholes[column], strict=True):
            line = compared("Table 5: Black-Scholes", f"{column}, spot {spot:.2f}", theirs, ours, _DIGIT, note)
            yield line.at({**inputs[column], "spot": spot})
    why = "Ours by FFT and, second, by finite differences agree, and the paper's figure is not theirs."
    optimal = _HESTON | {"boundary": "optimal"}
    for column, printed in TABLE_5["Heston"].items():
        trade, finding = (vanilla(_HESTON), _VANILLAS) if column == "vanilla" else (optimal, _TOO_HIGH)
        for index, spot in enumerate(SPOTS):
            values = printed[index], fft.columns[column][index], _DIGIT
            line = compared("Table 5: Heston", f"{column}, spot {spot:.2f}", *values, why).at({**trade, "spot": spot})
            yield disputed(line, fd.columns[column][index], 2 * (fft.bound + fd.bound)[index], finding)
    by_fft, by_fd = ((run.columns["privilege"] - black_scholes["privilege"]).min() for run in (fft, fd))
    line = claimed("Table 5: the text", "the privilege is higher under Heston", by_fft).at(optimal)
    why = "it rests on the paper's Heston prices. Computed: the least difference. Second: by finite differences."
    yield doubted(line, lambda: by_fd, why, _TOO_HIGH)

    trade, finding = lognormal | {"spot": 0.9}, "Corollary 1.2 drops the term of Theorem 1.1 that holds K1."
    item, formula = "Corollary 1.2, spot 0.90", misprints.ibrahim_corollary
    yield misprints.shown_by_fft("Misprinted formula", item, formula, trade, finding).at(trade)


def _privileges(column: str, spots: Array, method: str = "fft") -> dict[str, Array]:
    """At the decision date, as the figures' captions say."""
    trades: dict[float, Trade] = {value: _HESTON | {"spot": spots, column: value} for value in _VARIED[column]}
    return {
        f"{column} {value}": prices(
            {**trade, "t1": 0, "t2": trade["t2"] - trade["t1"]}, "extension_value", method=method
        )
        for value, trade in trades.items()
    }


def _least_rise(column: str, method: str) -> float:
    return float(np.diff(list(_privileges(column, SPOTS, method).values()), axis=0).min())


def lines() -> Iterator[Line]:
    criticals = critical_values(_HESTON | {"spot": 0.9})
    for name, printed, computed in zip("LH", (0.7946, 1.0753), criticals, strict=True):
        line = compared("Critical values at today's variance", name, printed, computed, _DIGIT / 2)
        yield line.at(_HESTON | {"spot": 0.9}, figure=1)
    runs = {(method, boundary): _timed(method, boundary) for method in TABLE_3 for boundary in ("fixed", "optimal")}
    yield from _table_3(runs)
    yield from _own_decomposition(runs["fft", "fixed"], criticals)
    yield from _table_4(runs)
    yield from _table_5(runs["fft", "optimal"], runs["fd", "optimal"])
    note = "Computed: the least rise at the five spots, over values of our choice."
    why = "more noise in the variance cheapens the extended call near the money. Second: by finite differences."
    finding = "The privilege at T1 is said to rise with the volatility of variance (Figure 4); near the money it falls."
    for number, column in enumerate(_VARIED, 3):
        section, item = "Figures 3 to 5: the privilege at the decision date", f"Figure {number}: rises with {column}"
        line = claimed(section, item, _least_rise(column, "fft"), note)
        line = line.at(_HESTON | {column: _VARIED[column]}, OURS, number)
        yield doubted(line, partial(_least_rise, column, "fd"), why, finding) if column == "vol_of_vol" else line


def figures() -> Iterator[Figure]:
    payoffs = (
        (0.95, "The payoff when H is finite", "the call is extended between L and H, and exercised above H."),
        (0.85, "The payoff when H does not exist", "the call is extended at every spot above L."),
    )
    for strike2, title, claim in payoffs:
        trade = _HESTON | {"spot": 0.9, "strike2": strike2}
        differs = f"The paper gives no inputs for it; ours are its Tables 1 and 2, with a second strike of {strike2}."
        yield Figure([payoff_panel(trade, title, _AT_DECISION)], claim, trade, differs)
    for column, values in _VARIED.items():
        privileges, trade = _privileges(column, _AT_DECISION), _HESTON | {"spot": _AT_DECISION, column: values}
        panel = Panel("The extension privilege", "spot at the decision date", "value", _AT_DECISION, privileges)
        differs = f"The paper's text gives no values of {column}, so ours may be others."
        yield Figure([panel], f"the privilege at T1 rises with {column}.", trade, differs)
