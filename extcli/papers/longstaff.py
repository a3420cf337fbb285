"""Longstaff (1990): the tables, bounds, special cases, shapes and misprints."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from extcli.commands import api
from extcli.numerics.arrays import Array
from extcli.papers import longstaff_tables, misprints
from extcli.papers.evidence import (
    OURS,
    PAPERS,
    SPECIAL_CASE,
    Figure,
    Line,
    Trade,
    book,
    claimed,
    compared,
    observed,
    payoff_panel,
    prices,
    vanilla,
)
from extcli.reports.charts import Panel

NAME = "Longstaff (1990)"
CITATION = (
    "F. A. Longstaff, Pricing options with extendible maturities: analysis and applications. "
    "The Journal of Finance 45 (1990), 935-957. doi:10.1111/j.1540-6261.1990.tb05113.x"
)

_FIGURE_2 = {"product": "holder", "option_type": "call", "strike": 10, "t1": 0.2, "t2": 1, "rate": 0.06, "vol": 0.2}
_FEES, _STRIKES = (0.03, 0.04, 0.05), (11, 12, 13)
_FIGURE_3 = _FIGURE_2 | {"fee": 0.03, "strike2": 11}
_FIGURE_4 = {
    "product": "writer",
    "option_type": "call",
    "strike": 20,
    "strike2": 20,
    "t1": 0.25,
    "rate": 0.07,
    "vol": 0.2,
}
_EXPIRIES = (1, 3, 5)
_NEAR_10, _NEAR_20 = np.linspace(6, 14, 161), np.linspace(10, 28, 181)
_CALL = _FIGURE_2 | {
    "spot": 100,
    "strike": 100,
    "strike2": 105,
    "t1": 0.5,
    "t2": 0.75,
    "fee": 1,
    "rate": 0.08,
    "vol": 0.25,
}
_PUT = _CALL | {"option_type": "put"}
_PRIVILEGES = _FIGURE_2 | {"spot": _NEAR_10, "fee": _FEES, "strike2": _STRIKES}
_WRITERS = _FIGURE_4 | {"spot": _NEAR_20, "t2": _EXPIRIES}


def _compound(trade: Trade) -> Trade:
    return {**trade, "product": "compound", "outer_type": "call", "strike": None}


def _writer(trade: Trade) -> Trade:
    return {**trade, "product": "writer", "fee": None}


def _bounds() -> Iterator[Line]:
    note = "Computed: the least margin over 2,000 trades, drawn in the order shown by NumPy's default_rng(1990)."
    random = np.random.default_rng(1990)
    ranges = {
        "strike": (70, 130),
        "strike2": (70, 130),
        "t1": (0.1, 2),
        "t2": (2.1, 5),
        "fee": (0.1, 6),
        "rate": (0, 0.1),
        "vol": (0.1, 0.6),
    }
    drawn = {name: random.uniform(*ends, 2000) for name, ends in ranges.items()}
    call, put, fee = _CALL | drawn, _PUT | drawn, drawn["fee"]
    first, second = (np.exp(-drawn["rate"] * drawn[time]) for time in ("t1", "t2"))
    break_even = api.solve_critical(book(_compound(call)))["critical_1"].to_numpy()
    ceiling = np.maximum(drawn["strike"] * first, drawn["strike2"] * second - fee * first)
    margins = {
        "A <= I1": break_even - fee,
        "I1 <= A + discounted K2": fee + drawn["strike2"] * second / first - break_even,
        "holder call >= call": prices(call) - prices(vanilla(call)),
        "holder call >= call on the call": prices(call) - prices(_compound(call)),
        "holder call <= spot": 100 - prices(call),
        "holder put >= put": prices(put) - prices(vanilla(put)),
        "holder put >= call on the put": prices(put) - prices(_compound(put)),
        "holder put <= the better discounted strike": ceiling - prices(put),
        "writer call >= call": prices(_writer(call)) - prices(vanilla(call)),
        "writer call >= spot - discounted K1": prices(_writer(call)) - (100 - drawn["strike"] * first),
        "writer call <= spot": 100 - prices(_writer(call)),
    }
    inputs = {"spot": 100} | {name: f"uniform from {low} to {high}" for name, (low, high) in ranges.items()}
    return (claimed("Rational bounds", item, margin.min(), note).at(inputs, OURS) for item, margin in margins.items())


def _special_cases() -> Iterator[Line]:
    cheap, dear, writer = {"strike2": 90}, {"strike2": 120}, _writer(_CALL)
    dividend = _CALL | {"product": "american_dividend", "strike2": None, "fee": None, "payout": 0.0}
    cases: dict[str, tuple[Trade, Trade]] = {
        "always extended: the later call": (_CALL | cheap | {"fee": 0}, vanilla(_CALL | cheap, second=True)),
        "never exercised: a call on a call": (_CALL | cheap, _compound(_CALL | cheap)),
        "I1 above K1: the plain call": (_CALL | {"fee": 10}, vanilla(_CALL)),
        "no fee, K2 infinite: the plain call": (_CALL | {"fee": 0, "strike2": 1e9}, vanilla(_CALL)),
        "always extended: the later put": (_PUT | dear | {"fee": 0}, vanilla(_PUT | dear, second=True)),
        "never exercised: a call on a put": (_PUT | dear, _compound(_PUT | dear)),
        "never extended: the plain put": (_PUT | {"fee": 10}, vanilla(_PUT)),
        "writer call, K1 near 0: the plain call": ({**writer, "strike": 1e-6}, vanilla(_CALL | {"strike": 1e-6})),
        "(13) with no payout: the later call": (dividend, vanilla(_CALL | {"t1": 0.75})),
    }
    note = "Reference: our price of the contract that he reduces it to."
    for item, (trade, reduced) in cases.items():
        line = compared("Special cases", item, prices(reduced)[0], prices(trade)[0], 1e-9, note, SPECIAL_CASE)
        yield line.at(trade, OURS)


def _privileges() -> dict[str, Array]:
    return {
        f"fee {fee}, second strike {strike}": prices(_PRIVILEGES | {"fee": fee, "strike2": strike}, "extension_value")
        for fee, strike in zip(_FEES, _STRIKES, strict=True)
    }


def _writer_calls() -> dict[str, Array]:
    return {f"extended to year {end}": prices(_FIGURE_4 | {"spot": _NEAR_20, "t2": end}) for end in _EXPIRIES}


def _least_rise(curves: Array) -> float:
    """From each curve to the next, at any spot."""
    return float(np.diff(curves, axis=0).min())


def _shapes() -> Iterator[Line]:
    note = "Computed: the margin by which the claim holds. The spots are our choice."
    curves = np.array(list(_privileges().values()))
    humps = curves.max(axis=1) - np.maximum(curves[:, 0], curves[:, -1])
    both = _FIGURE_3 | {"spot": np.array([8.5, 11.5])}
    extra_delta = (api.greeks(book(both))["delta"] - api.greeks(book(vanilla(both)))["delta"]).to_numpy()
    longest = _WRITERS | {"t2": _EXPIRIES[-1]}
    writer, calm = api.greeks(book(longest)), longest | {"vol": 0.1}
    delta, gamma = writer["delta"].to_numpy(), writer["gamma"].to_numpy()
    vega = api.greeks(book(calm))["vega"].to_numpy()
    margins = {
        "the privilege rises, then falls, with spot": (humps.min(), _PRIVILEGES, 2),
        "the privilege falls with the fee and K2": (_least_rise(-curves), _PRIVILEGES, 2),
        "delta above the call's out of the money": (extra_delta[0], _FIGURE_3 | {"spot": 8.5}, 3),
        "delta below the call's in the money": (-extra_delta[1], _FIGURE_3 | {"spot": 11.5}, 3),
        "the writer call has a hump and a trough": (np.min([delta[0], -delta.min(), delta[-1]]), longest, 4),
        "the writer call is convex and concave": (np.min([gamma.max(), -gamma.min()]), longest, 4),
        "the writer call can fall with volatility (at 0.1)": (-vega.min(), calm, None),
        "the writer call rises with T2": (_least_rise(np.array(list(_writer_calls().values()))), _WRITERS, 4),
    }
    for item, (margin, trade, figure) in margins.items():
        yield observed("Shapes in Figures 2 to 4", item, margin, note).at(trade, PAPERS if figure else OURS, figure)


def _misprints() -> Iterator[Line]:
    shown, writer = partial(misprints.shown_by_fft, "Misprinted formulas"), _writer(_PUT)
    finding = "(12), the holder put, has wrong signs on gamma_3 and rho, and a wrong discount factor."
    yield shown("(12), the holder put", misprints.longstaff_12, _PUT, finding).at(_PUT, OURS)
    finding = "(19), the writer put, starts with P(X, K2, T2 - T1) for P(X, K1, T1)."
    yield shown("(19), the writer put", misprints.longstaff_19, writer, finding).at(writer, OURS)


def lines() -> Iterator[Line]:
    for part in (longstaff_tables.lines, _bounds, _special_cases, _shapes, _misprints):
        yield from part()


def figures() -> Iterator[Figure]:
    call = _FIGURE_3 | {"spot": _NEAR_10}
    panel = payoff_panel(_FIGURE_3 | {"spot": 10}, "The extendible call's payoff", _NEAR_10)
    claim = "the call expires below I1, is extended between I1 and I2, and is exercised above I2."
    yield Figure([panel], claim, call, "The paper gives no inputs for it; ours are those of its Figure 3.")

    claim = "the privilege is greatest near the range of extension, and less for a higher fee and second strike."
    yield Figure([Panel("The extension privilege", "spot", "value", _NEAR_10, _privileges())], claim, _PRIVILEGES)

    calls = {"extendible call": prices(call), "call": prices(vanilla(call))}
    claim = "the extendible call has the greater delta out of the money, and the smaller one in the money."
    yield Figure([Panel("An extendible and an ordinary call", "spot", "value", _NEAR_10, calls)], claim, call)

    claim = "the price can have a hump and a trough, and so is both convex and concave."
    yield Figure([Panel("Writer-extendible calls", "spot", "value", _NEAR_20, _writer_calls())], claim, _WRITERS)
