"""A lognormal asset under Hull and White's rate, by integration over the spot and the rate at the first date.

Everything is under the bank account's measure, with each covariance by numerical integration.
"""

import numpy as np
from scipy.special import ndtr


def piecewise(tenors, values):
    """Each value up to its tenor, and the last for ever."""
    return lambda times: np.asarray(values)[np.minimum(np.searchsorted(tenors, times), len(values) - 1)]


def _panels(edges, order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    starts, widths = np.asarray(edges)[:-1, None], np.diff(edges)[:, None]
    return (starts + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


class Oracle:
    def __init__(self, trade, vol=None, rate_vol=None, breaks=(), dividends=()):
        """`vol` and `rate_vol` are functions of time that jump at the `breaks`, and `dividends` pairs of a time and an
        amount. The rate and the yield are flat."""
        self.trade, self.breaks, self.dividends = trade, breaks, dividends
        self.vol, self.rate_vol = vol or (lambda _: trade["vol"]), rate_vol or (lambda _: trade["rate_vol"])
        self.on_futures = trade.get("model") == "black76"
        self.sign = 1 if trade["option_type"] == "call" else -1

    def loading(self, years):
        reversion = self.trade["rate_reversion"]
        return -np.expm1(-reversion * years) / reversion if reversion else years

    def covariance(self, start, end):
        """Of the log spot, the rate and the rate's integral."""
        times, weights = _panels(np.unique(np.clip([start, *self.breaks, end], start, end)), 40)
        vol, correlation = self.vol(times) + 0 * times, self.trade.get("rate_corr") or 0.0
        integral = self.rate_vol(times) * self.loading(end - times)
        rate = self.rate_vol(times) * np.exp(-self.trade["rate_reversion"] * (end - times))
        shared = np.array([correlation * vol + integral * (not self.on_futures), rate, integral])
        return (shared * weights) @ shared.T + np.diag([(1 - correlation**2) * vol**2 @ weights, 0, 0])

    def bond(self, maturity, excess):
        """At the first date."""
        first = self.trade["t1"]
        left, whole, gone = (self.covariance(*span)[2, 2] for span in ((first, maturity), (0, maturity), (0, first)))
        exponent = (left - whole + gone) / 2 - self.trade["rate"] * (maturity - first)
        return np.exp(exponent - self.loading(maturity - first) * excess)

    def later_option(self, spots, excess):
        trade, moves = self.trade, self.covariance(self.trade["t1"], self.trade["t2"])
        bond, deviation = self.bond(trade["t2"], excess), np.sqrt(moves[0, 0])
        carried = np.exp(-(trade.get("dividend") or 0.0) * (trade["t2"] - trade["t1"]))
        asset, strike = spots * (bond * np.exp(-moves[0, 2]) if self.on_futures else carried), trade["strike2"] * bond
        score = self.sign * (np.log(asset / strike) / deviation + deviation / 2)
        return self.sign * (asset * ndtr(score) - strike * ndtr(score - self.sign * deviation))

    def _first_date(self, nodes, order):
        """At each node: its chance, its discount, what stopping and extending are worth, and whether it extends."""
        trade, first, moves = self.trade, self.trade["t1"], self.covariance(0, self.trade["t1"])
        # The rate's own score, and then the spot's given that.
        scores = np.linspace(-8, 8, nodes)[:, None]
        loadings = moves[1] / np.sqrt(moves[1, 1])
        left, excess = moves - np.outer(loadings, loadings), loadings[1] * scores
        deviation, with_discount = np.sqrt(left[0, 0]), left[0, 2] / np.sqrt(left[0, 0])
        log_growth = -moves[0, 0] / 2
        if not self.on_futures:
            log_growth += (trade["rate"] - (trade.get("dividend") or 0.0)) * first + moves[0, 2]
        spot = trade["spot"] - sum(amount * np.exp(-trade["rate"] * time) for time, amount in self.dividends)
        medians = spot * np.exp(log_growth + loadings[0] * scores)
        escrow = sum(amount * self.bond(time, excess) for time, amount in self.dividends if time > first)
        strike = (trade.get("strike") or trade["strike2"]) - escrow
        kink = np.clip(np.log(np.maximum(strike, 1e-300) / medians) / deviation, -9, 9)
        unit, widths = _panels(np.linspace(0, 1, nodes // 2 // order), order)
        own = np.hstack([-9 + (kink + 9) * unit, kink + (9 - kink) * unit])
        weights = np.hstack([(kink + 9) * widths, (9 - kink) * widths]) * np.exp(-(own**2 + scores**2) / 2)
        weights /= weights.sum()
        known = loadings[2] * scores + with_discount * own
        discounts = np.exp(-trade["rate"] * first - known - (loadings[2] ** 2 + with_discount**2) / 2)

        spots, fee = medians * np.exp(deviation * own), trade.get("fee") or 0.0
        dilution = trade.get("dilution") or 0.0
        stop = np.maximum(self.sign * (spots - strike), 0) * (trade["product"] != "compound") / (1 + dilution)
        extend = self.later_option(spots + dilution * fee, excess) / (1 + dilution) - fee
        extend *= -1 if trade.get("outer_type") == "put" else 1
        extends = {"writer": stop == 0, "writer_itm": stop > 0}.get(trade["product"], extend > stop)
        return weights, discounts, stop, extend, extends

    def price(self, nodes=400):
        weights, discounts, stop, extend, extends = self._first_date(nodes, 2)
        return np.sum(weights * discounts * np.where(extends, extend, stop))

    def chance(self, nodes=400):
        weights, _, stop, extend, extends = self._first_date(nodes, 1)
        if self.trade["product"] in ("holder", "compound"):
            # A cell that a boundary crosses counts in part.
            extends = np.clip(0.5 + (extend - stop) / (np.hypot(*np.gradient(extend - stop)) + 1e-300), 0, 1)
        return np.sum(weights * extends)
