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
from extcli.papers.evidence import Line, Trade, book, claimed, compared, disputed, observed, prices
from extcli.reports.charts import Chart, Panel

TITLE = "Wu, External writer-extendible options: pricing and applications"
_FIRST = {"option_type": "call", "spot": 100, "strike": 100, "t1": 0.5, "rate": 0.05, "dividend": 0.02, "vol": 0.3}
_SECOND = {"asset2_spot": 50, "strike2": 52, "t2": 1, "asset2_dividend": 0.01, "asset2_vol": 0.25, "asset_corr": 0.8}
_TRADE = {"product": "external"} | _FIRST | _SECOND
_INPUTS = (
    "Our inputs: spot 100, strike 100, volatility 0.3, dividend 0.02; second asset 50, strike 52, volatility 0.25, "
    "dividend 0.01; correlation 0.8, expiries 0.5 and 1, rate 0.05."
)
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
    "call": {
        "spot": -1,
        "asset2_spot": 1,
        "asset2_vol": 1,
        "t2": 1,
        "strike2": -1,
        "asset2_dividend": -1,
        "asset_corr": -1,
    },
    "put": {
        "spot": 1,
        "asset2_spot": -1,
        "asset2_vol": 1,
        "t2": 1,
        "strike2": 1,
        "asset2_dividend": 1,
        "asset_corr": -1,
    },
}
_REASONS = {
    "asset2_vol": "with correlated assets, the second has mostly moved the wrong way when the option is extended, "
    "and more volatility moves it further.",
    "t2": "a European option in the money can lose from a later expiry.",
}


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
    section, note = (
        f"The {side}'s extension clause: limiting cases",
        f"Printed: the value that he reduces it to. {_INPUTS}",
    )
    for item, (limit, reduced) in cases.items():
        yield compared(section, item, reduced, _clause(limit)[0], 1e-6, note)


def _integrated_step(trade: Trade, column: str, ends: Array, direction: int) -> float:
    return direction * (_integrated({**trade, column: ends[1]}) - _integrated({**trade, column: ends[0]}))


def _statics(side: str) -> Iterator[Line]:
    section, trade = f"The {side}'s extension clause: Figures 1 to 4 and the text", _TRADE | {"option_type": side}
    note = "Computed: the least margin over 50 values, at our inputs and with the second option in the money."
    variants = [trade | change for change in _VARIANTS[side]]
    for column, direction in _DIRECTIONS[side].items():
        grid = _grid(column)
        steps = np.array([direction * np.diff(_clause(variant | {column: grid})) for variant in variants])
        variant, at = np.unravel_index(steps.argmin(), steps.shape)
        again = partial(_integrated_step, variants[variant], column, grid[at : at + 2], direction)
        where = (
            f"Shown from {column} {grid[at]:.3g} to {grid[at + 1]:.3g}, with strike2 {variants[variant]['strike2']}."
        )
        why_not = (again, f"{_REASONS[column]} {where} Second: by integration.") if column in _REASONS else None
        yield claimed(section, f"{'rises' if direction > 0 else 'falls'} with {column}", steps.min(), note, why_not)
    note = "Computed: the lesser of the largest rise and the largest fall, at spots 80, 100 and 125."
    for column in ("vol", "t1"):
        steps = np.array([np.diff(_clause(trade | {"spot": spot, column: _grid(column)})) for spot in (80, 100, 125)])
        yield observed(section, f"can rise or fall with {column}", np.min([steps.max(), -steps.min()]), note)
    spread = trade | {"asset2_spot": _grid("asset2_spot")}
    clause, option = _clause(spread), prices(_second_option(spread))
    note = "Computed: the least margin over 50 values of asset2_spot."
    yield claimed(section, "between 0 and the second option", np.min([clause, option - clause]), note)
    yield claimed(
        section, "moves less than the second option", (np.abs(np.diff(option)) - np.abs(np.diff(clause))).min(), note
    )


def lines() -> Iterator[Line]:
    for side in _DIRECTIONS:
        yield from _limits(side)
        yield from _statics(side)
    trade = _TRADE | {"option_type2": "put"}
    call = prices(trade, "vanilla_price")[0]
    why = (
        "x2 and the correlation need the opposite sign in both terms; "
        f"as printed it is below the plain call's {call:.4f}. Second: by integration. {_INPUTS}"
    )
    ours = prices(trade)[0], call + _integrated(trade)
    yield disputed(
        "Misprinted formula",
        "(12), the call that turns into a put",
        misprints.wu_12(trade, call),
        *ours,
        1e-4,
        1e-8,
        why,
    )


def figures() -> Iterator[Chart]:
    for number, column in enumerate(("spot", "t1", "asset2_spot", "asset_corr"), 1):
        grid, other = _grid(column), ("spot", (80, 100, 125)) if column != "spot" else ("asset_corr", (-0.8, 0, 0.8))
        panels = [
            Panel(
                title,
                column,
                "value",
                grid,
                {f"{other[0]} {level}": prices(_TRADE | {other[0]: level, column: grid}, result) for level in other[1]},
            )
            for title, result in (("The external call", "price"), ("Its extension clause", "extension_value"))
        ]
        yield Chart(f"Wu, Figure {number}, with our inputs", panels)
