"""American options under Black-Scholes on a trinomial lattice, which shares no code or method with the product's grid.

Each period has its own even lattice in log spot, with the strike midway between two nodes, and explicit steps.
"""

import numpy as np
from scipy.interpolate import CubicSpline


def _periods(trade):
    start = 0.0
    for number in range(1, 13):
        suffix = str(number) if number > 1 else ""
        if (end := trade.get(f"t{number}")) is None:
            return
        yield start, end, trade.get(f"strike{suffix}") or trade["strike"], trade.get(f"fee{suffix}") or 0.0
        start = end


def american(trade, fineness):
    """`fineness` is the nodes to a standard deviation, and four times those to the width of the boundary layer."""
    sign, vol, rate = (1 if trade["option_type"] == "call" else -1), trade["vol"], trade["rate"]
    carry, kept = rate - trade["dividend"], 1 - (trade.get("payout") or 0.0)
    later = None
    for start, end, strike, fee in reversed(list(_periods(trade))):
        deviation = vol * np.sqrt(end)
        gap = min(deviation, 1, 2 * vol**2 / max(abs(carry), 1e-9)) / fineness
        reach = 6 * deviation + deviation**2 / 2
        low = np.log(trade["spot"] / strike) + min(carry * end, 0) - reach + (np.log(kept) if start else 0)
        high = np.log(trade["spot"] / strike) + max(carry * end, 0) + reach
        spots = strike * np.exp(gap * (np.arange(np.floor(low / gap), np.ceil(high / gap)) + 0.5))
        pays = sign * (spots - strike)
        if later is None:
            values = np.maximum(pays, 0)
        elif trade["product"] == "writer":
            values = np.where(pays > 0, pays, later(spots))
        else:
            values = np.maximum(np.maximum(pays, 0), later(kept * spots) - fee)

        steps = int(np.ceil(1.5 * vol**2 * (end - start) / gap**2)) + 20
        step = (end - start) / steps
        # The probabilities give the spot its exact mean and variance.
        moves = np.expm1([-gap, gap])
        mean = np.expm1(carry * step)
        down, up = np.linalg.solve([moves, moves**2], [mean, mean**2 + (1 + mean) ** 2 * np.expm1(vol**2 * step)])
        weights = np.exp(-rate * step) * np.array([down, 1 - down - up, up])
        assert weights.min() > 0
        for _ in range(steps):
            values[1:-1] = np.correlate(values, weights)
            np.maximum(values, pays, out=values)
        later = CubicSpline(spots, values)
    return float(later(trade["spot"]))
