"""Wu: limiting cases, comparative statics and the misprinted (12). The paper gives no inputs, so these are ours."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.integrate import quad

from extcli.commands import api
from extcli.numerics.arrays import Array
from extcli.numerics.black import black
from extcli.numerics.normal import normal_pdf
from extcli.papers import misprints
from extcli.papers.evidence import (
    FORMULA,
    OURS,
    SPECIAL_CASE,
    Figure,
    Line,
    Trade,
    book,
    claimed,
    compared,
    disputed,
    doubted,
    observed,
    prices,
)
from extcli.reports.charts import Panel

NAME = "Wu"
CITATION = (
    "J. Wu, External writer-extendible options: pricing and applications. Undated working paper, Rouen School of "
    "Management. A version with W. Yu is in the proceedings of the 2007 Oxford Business & Economics Conference, "
    "ISBN 978-0-9742114-7-3"
)
_FIRST = {"option_type": "call", "spot": 100, "strike": 100, "t1": 0.5, "rate": 0.05, "dividend": 0.02, "vol": 0.3}
_SECOND = {"asset2_spot": 50, "strike2": 52, "t2": 1, "asset2_dividend": 0.01, "asset2_vol": 0.25, "asset_corr": 0.8}
_TRADE = {"product": "external"} | _FIRST | _SECOND
_RANGES = {
    "spot": (40, 180),
    "vol": (0.02, 2),
    "t1": (0.01, 0.99),
    "asset2_spot": (25, 80),
    "asset2_vol": (0.02, 0.8),
    "t2": (0.6, 6),
    "strike2": (25, 80),
    "asset2_dividend": (0, 0.1),
    "asset_corr": (-1, 1),
}
# Each claim of monotony is tried at our inputs, and with the second option in the money.
_VARIANTS: dict[str, tuple[dict[str, float], ...]] = {"call": ({}, {"strike2": 40}), "put": ({}, {"strike2": 65})}
_DIRECTIONS = {
    "spot": {"call": -1, "put": 1},
    "asset2_spot": {"call": 1, "put": -1},
    "asset2_vol": {"call": 1, "put": 1},
    "t2": {"call": 1, "put": 1},
    "strike2": {"call": -1, "put": 1},
    "asset2_dividend": {"call": -1, "put": 1},
    "asset_corr": {"call": -1, "put": -1},
}
_REASONS = {
    "asset2_vol": "with correlated assets, the second has mostly moved the wrong way when the option is extended, "
    "and more volatility moves it further.",
    "t2": "a European option in the money can lose from a later expiry.",
}
_FINDINGS = {
    "asset2_vol": "The extension clause is said to rise with the second asset's volatility; it can fall.",
    "t2": "The {side}'s extension clause is said to rise with T2; it can fall.",
}
_FIGURES = {
    "spot": "falls as the first asset rises",
    "t1": "may rise or fall with T1",
    "asset2_spot": "rises with the second asset",
    "asset_corr": "falls as the correlation rises",
}
_SPOTS = (80, 100, 125)


def _clause(trade: Trade) -> Array:
    return prices(trade, "extension_value")


def _integrated(trade: Trade) -> float:
    """His (4) by adaptive quadrature over the first asset's shock."""
    first, second = (
        1 if trade.get(name, trade["option_type"]) == "call" else -1 for name in ("option_type", "option_type2")
    )
    t1, t2, rate, vol2 = (trade[name] for name in ("t1", "t2", "rate", "asset2_vol"))
    spread, known = trade["vol"] * np.sqrt(t1), trade["asset_corr"] * vol2 * np.sqrt(t1)
    at_strike = (np.log(trade["strike"] / trade["spot"]) - (rate - trade["dividend"]) * t1) / spread + spread / 2

    def weighted(shock: float) -> float:
        asset = trade["asset2_spot"] * np.exp(known * (shock - known / 2) - trade["asset2_dividend"] * t2)
        option = black(second, asset, trade["strike2"] * np.exp(-rate * t2), np.sqrt(vol2**2 * t2 - known**2))
        return float(option * normal_pdf(np.array(shock)))

    return float(abs(quad(weighted, -12 * first, at_strike, epsabs=1e-12)[0]))


def _grid(column: str) -> Array:
    return np.linspace(*_RANGES[column], 50)


def _second_option(trade: Trade) -> Trade:
    terms = {"spot": "asset2_spot", "strike": "strike2", "t1": "t2", "dividend": "asset2_dividend", "vol": "asset2_vol"}
    return {"product": "vanilla", "option_type": trade["option_type"], "rate": trade["rate"]} | {
        ours: trade[theirs] for ours, theirs in terms.items()
    }


def _limits(side: str) -> Iterator[Line]:
    trade, huge = _TRADE | {"option_type": side}, 1e6 if side == "call" else 1e-6
    same = trade | {"asset2_spot": 100, "strike2": 100, "asset2_dividend": 0.02, "asset2_vol": 0.3, "asset_corr": 1}
    writer = _FIRST | {"product": "writer", "option_type": side, "strike2": 100, "t2": 1}
    option, chance = prices(_second_option(trade))[0], api.solve_critical(book(trade))["extension_probability"][0]
    cases = {
        "one asset: Longstaff's writer option": (same, _clause(writer)[0]),
        "the second option worthless: 0": (trade | {"asset2_spot": 50 / huge, "strike2": 52 * huge}, 0.0),
        "extension certain: the second option": (trade | {"spot": 100 / huge, "strike": 100 * huge}, option),
        "no correlation: option times probability": (trade | {"asset_corr": 0}, option * chance),
    }
    section = f"The {side}'s extension clause: limiting cases"
    note = "Reference: our value of what the paper reduces it to."
    for item, (limit, reduced) in cases.items():
        yield compared(section, item, reduced, _clause(limit)[0], 1e-6, note, SPECIAL_CASE).at(limit, OURS)


def _integrated_step(trade: Trade, column: str, ends: Array, direction: int) -> float:
    return direction * (_integrated({**trade, column: ends[1]}) - _integrated({**trade, column: ends[0]}))


def _statics(side: str) -> Iterator[Line]:
    section, trade = f"The {side}'s extension clause: Figures 1 to 4 and the text", _TRADE | {"option_type": side}
    note = "Computed: the least margin over 50 values, at our inputs and with the second option in the money."
    variants = [trade | change for change in _VARIANTS[side]]
    figure = dict(zip(_FIGURES, range(1, 5), strict=True) if side == "call" else ()).get
    for column, directions in _DIRECTIONS.items():
        grid, direction = _grid(column), directions[side]
        steps = np.array([direction * np.diff(_clause(variant | {column: grid})) for variant in variants])
        variant, at = np.unravel_index(steps.argmin(), steps.shape)
        again = partial(_integrated_step, variants[variant], column, grid[at : at + 2], direction)
        where = (
            f"Shown from {column} {grid[at]:.3g} to {grid[at + 1]:.3g}, with strike2 {variants[variant]['strike2']}."
        )
        line = claimed(section, f"{'rises' if direction > 0 else 'falls'} with {column}", steps.min(), note)
        line = line.at(trade | {"strike2": [one["strike2"] for one in variants], column: grid}, OURS, figure(column))
        if column in _REASONS:
            why = f"{_REASONS[column]} {where} Second: by integration."
            line = doubted(line, again, why, _FINDINGS[column].format(side=side))
        yield line
    note = "Computed: the lesser of the largest rise and the largest fall, at spots 80, 100 and 125."
    for column in ("vol", "t1"):
        steps = np.array([np.diff(_clause(trade | {"spot": spot, column: _grid(column)})) for spot in _SPOTS])
        line = observed(section, f"can rise or fall with {column}", np.min([steps.max(), -steps.min()]), note)
        yield line.at(trade | {"spot": _SPOTS, column: _grid(column)}, OURS, figure(column))
    spread = trade | {"asset2_spot": _grid("asset2_spot")}
    clause, option = _clause(spread), prices(_second_option(spread))
    note = "Computed: the least margin over 50 values of asset2_spot."
    yield claimed(section, "between 0 and the second option", np.min([clause, option - clause]), note).at(spread, OURS)
    margins = np.abs(np.diff(option)) - np.abs(np.diff(clause))
    yield claimed(section, "moves less than the second option", margins.min(), note).at(spread, OURS)


def lines() -> Iterator[Line]:
    for side in ("call", "put"):
        yield from _limits(side)
        yield from _statics(side)
    trade = _TRADE | {"option_type2": "put"}
    call = prices(trade, "vanilla_price")[0]
    finding = "In (12), the call that turns into a put, x2 and the correlation need the opposite sign in both terms."
    note = f"{finding} Reference: the formula as printed, below the plain call's {call:.4f}. Second: by integration."
    item, as_printed = "(12), the call that turns into a put", misprints.wu_12(trade, call)
    line = compared("Misprinted formula", item, as_printed, prices(trade)[0], 1e-4, note, FORMULA)
    yield disputed(line.at(trade, OURS), call + _integrated(trade), 1e-8, finding)


def figures() -> Iterator[Figure]:
    for column, claim in _FIGURES.items():
        grid, (other, levels) = _grid(column), ("spot", _SPOTS) if column != "spot" else ("asset_corr", (-0.8, 0, 0.8))
        trades = {f"{other} {level}": _TRADE | {other: level, column: grid} for level in levels}
        panels = [
            Panel(title, column, "value", grid, {label: prices(trade, result) for label, trade in trades.items()})
            for title, result in (("The external call", "price"), ("Its extension clause", "extension_value"))
        ]
        differs = "The paper gives no inputs, so only the shapes can be compared."
        yield Figure(panels, f"the call's extension clause {claim}.", _TRADE | {other: levels, column: grid}, differs)
