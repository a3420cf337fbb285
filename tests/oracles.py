"""Prices by integrating the payoff at the decision date. Nothing here comes from extcli."""

from math import erfc, exp, log, pi, sqrt

import numpy as np
from scipy.optimize import brentq, minimize_scalar

SIGNS = {"call": 1, "put": -1, None: 1}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def cdf(z):
    return erfc(-z / sqrt(2)) / 2


def black(sign, forward, strike, variance):
    if variance < 1e-28:
        return max(sign * (forward - strike), 0)
    d1 = (log(forward / strike) + variance / 2) / sqrt(variance)
    return sign * (forward * cdf(sign * d1) - strike * cdf(sign * (d1 - sqrt(variance))))


def expectation(payoff, forward, variance, switches=(), breaks=()):
    """E[payoff(S)] for a lognormal S. Panels end at the spots `breaks` and wherever one of `switches` changes sign."""
    if variance == 0:
        return payoff(forward)
    s = sqrt(variance)

    def spot(z):
        return forward * exp(s * z - variance / 2)

    edges = [*np.linspace(-9, 9 + s, 37), *((log(b / forward) + variance / 2) / s for b in breaks if b > 0)]
    edges = sorted(z for z in edges if -9 <= z <= 9 + s)
    scan = np.unique(np.concatenate([np.linspace(a, b, 6) for a, b in zip(edges, edges[1:], strict=False)]))
    for switch in switches:
        signs = np.array([switch(spot(z)) > 0 for z in scan])
        for i in np.flatnonzero(signs[1:] != signs[:-1]):
            edges.append(brentq(lambda z, switch=switch: switch(spot(z)), scan[i], scan[i + 1], xtol=1e-14))
    edges, total = np.unique(edges), 0.0
    for a, b in zip(edges, edges[1:], strict=False):
        zs = (a + b) / 2 + (b - a) / 2 * NODES
        total += (b - a) / 2 * sum(w * exp(-z * z / 2) * payoff(spot(z)) for z, w in zip(zs, WEIGHTS, strict=True))
    return total / sqrt(2 * pi)


def lenders_period(firm, face, recovery, rate, vol):
    """(period, gain), by searching Longstaff's (21) directly."""

    def gain(log_period):
        period = exp(log_period)
        phi = (log(firm / face) + (rate + vol**2 / 2) * period) / (vol * sqrt(period))
        return face * exp(-rate * period) * cdf(phi - vol * sqrt(period)) - recovery * firm * cdf(phi)

    grid = np.linspace(-22, 6, 113)
    start = grid[np.argmax([gain(point) for point in grid])]
    best = minimize_scalar(lambda point: -gain(start + point), bounds=(-0.25, 0.25), options={"xatol": 1e-10})
    return exp(start + best.x), -best.fun


def delivery_times(start, end, frequency):
    return [end - k * frequency for k in range(int(end / frequency) + 1) if end - k * frequency > max(start, 0) + 1e-9]


def integrated_swap(t, discount=None, forward=None):
    """Two periods under Black-Scholes. `discount` and `forward` are functions of time; the trade's own by default."""
    t1, t2, sign = t["t1"], t["t2"], SIGNS[t["option_type"]]

    def accrued(name, time):
        first = t.get(name, 0)
        return np.interp(time, [0, t1, t2], [0, first * t1, t.get(name + "2", first) * t2])

    discount = discount or (lambda time: exp(-accrued("rate", time)))
    forward = forward or (lambda time: t["spot"] * exp(accrued("rate", time) - accrued("dividend", time)))
    first, second = delivery_times(t.get("start", 0), t1, t["frequency"]), delivery_times(t1, t2, t["frequency"])
    assets, annuity = sum(discount(one) * forward(one) for one in second), sum(map(discount, second))
    fee, trigger = t.get("fee", 0) * discount(t1), t.get("trigger", 0)

    def later(s):
        return sign * t.get("leverage", 1) * (assets * s / forward(t1) - annuity * t.get("strike2", t["strike"]))

    payoff = {
        "holder": lambda s: max(later(s) - fee, 0),
        "counterparty": lambda s: min(later(s) + fee, 0),
        "above": lambda s: later(s) * (s > trigger),
        "below": lambda s: later(s) * (s < trigger),
    }[t.get("extended_by", "holder")]
    switches = (lambda s: later(s) - fee, lambda s: later(s) + fee)
    extension = expectation(payoff, forward(t1), t["vol"] ** 2 * t1, switches, [trigger])
    return extension + sum(sign * discount(one) * (forward(one) - t["strike"]) for one in first)


def integrated_price(trade):
    """Any one- or two-period product under Black-Scholes."""
    t = {name: value for name, value in trade.items() if value is not None}
    if t["product"] == "extendible_swap":
        return integrated_swap(t)
    product, sign, spot, t1 = t["product"], SIGNS[t.get("option_type")], t["spot"], t["t1"]
    strike, fee, d = t.get("strike", spot), t.get("fee", 0), t.get("dilution", 0)
    r1, q1, w1 = t["rate"] * t1, t.get("dividend", 0) * t1, t["vol"] ** 2 * t1
    t2, strike2 = t.get("t2", t1), t.get("strike2", strike)
    r12 = t.get("rate2", t["rate"]) * t2 - r1
    q12 = t.get("dividend2", t.get("dividend", 0)) * t2 - q1
    w12 = t.get("vol2", t["vol"]) ** 2 * t2 - w1
    forward = spot * exp(r1 - q1)

    def x(s):
        return sign * (s - strike) / (1 + d)

    def v(s):
        moved = (s + d * fee) * (1 - t.get("payout", 0))
        return exp(-r12) * black(sign, moved * exp(r12 - q12), strike2, w12) / (1 + d)

    def second_asset(s):
        known = t["asset_corr"] * t["asset2_vol"] * sqrt(t1)
        shock = (log(s / forward) + w1 / 2) / sqrt(w1)
        mean = t["asset2_spot"] * exp(r1 + r12 - t.get("asset2_dividend", 0) * t2 + known * shock - known**2 / 2)
        other = SIGNS[t.get("option_type2", t["option_type"])]
        return exp(-r12) * black(other, mean, strike2, t["asset2_vol"] ** 2 * t2 - known**2)

    def reprieve(s):
        period = lenders_period(s, strike, t["recovery"], t["rate"], t["vol"])[0]
        return black(1, s, strike * exp(-t["rate"] * period), t["vol"] ** 2 * period)

    def best(s):
        return max(0, x(s), v(s) - fee)

    payoff = {
        "vanilla": lambda s: max(x(s), 0),
        "holder": best,
        "american_dividend": best,
        "writer": lambda s: x(s) if x(s) > 0 else v(s),
        "writer_itm": lambda s: v(s) if x(s) > 0 else 0,
        "compound": lambda s: max(SIGNS[t.get("outer_type")] * (v(s) - fee), 0),
        "external": lambda s: x(s) if x(s) > 0 else second_asset(s),
        "extendible_bond": lambda s: s - best(s),
        "shared_equity_mortgage": lambda s: strike + t.get("share", 0) * best(s),
        "flexible": lambda s: x(s) if x(s) > 0 else reprieve(s),
    }[product]
    bend = strike2 * exp(q12 - r12) / (1 - t.get("payout", 0))
    breaks = [strike, *(bend * exp(k * sqrt(max(w12, 0))) - d * fee for k in range(-8, 9))]
    if product == "flexible":
        breaks = [strike * (1 - 4.0**-k) for k in range(1, 9)] + [strike]
    switches = (lambda s: v(s) - fee, lambda s: v(s) - fee - x(s))
    return exp(-r1) * expectation(payoff, forward, w1, switches, breaks)
