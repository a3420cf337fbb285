"""Formulas exactly as they are printed, to show what they give. Nothing else may use them."""

from collections.abc import Callable
from math import exp, log, sqrt

import numpy as np
from scipy.special import ndtr

from extcli.numerics.normal import bivariate_cdf
from extcli.papers.evidence import FORMULA, Line, Trade, compared, critical_values, disputed, prices, vanilla


def shown_by_fft(section: str, item: str, formula: Callable[[Trade], float], trade: Trade, finding: str) -> Line:
    """A formula as printed against our closed form, which the FFT must confirm."""
    note = f"{finding} Reference: the formula as printed. Second: by FFT."
    line = compared(section, item, formula(trade), prices(trade)[0], 1e-4, note, FORMULA)
    return disputed(line, prices(trade, method="fft")[0], 1e-6, finding)


def _n2(h: float, k: float, rho: float) -> float:
    return float(bivariate_cdf(np.array([h]), np.array([k]), np.array([rho]))[0])


def _score(spot: float, level: float, growth: float, vol: float, years: float) -> float:
    return (log(spot / level) + (growth + vol**2 / 2) * years) / (vol * sqrt(years))


class _Longstaff:
    """The symbols of his (7), for a trade without dividends."""

    def __init__(self, trade: Trade) -> None:
        self.x, self.k1, self.k2, self.r = (trade[name] for name in ("spot", "strike", "strike2", "rate"))
        self.t1, self.t2, self.vol = trade["t1"], trade["t2"], trade["vol"]
        self.s1, self.s2, self.rho = self.vol * sqrt(self.t1), self.vol * sqrt(self.t2), sqrt(self.t1 / self.t2)
        self.g3, self.g4 = _score(self.x, self.k2, self.r, self.vol, self.t2), self.gamma(self.k1)

    def gamma(self, level: float) -> float:
        return _score(self.x, level, self.r, self.vol, self.t1)

    def extension_legs(self, trade: Trade) -> tuple[float, float, float, float]:
        """gamma_2; and over the extension region, the asset's and the strike's bivariate terms and the fee's."""
        *lower, upper = critical_values(trade)
        g1, g2 = self.gamma(upper), self.gamma(lower[0]) if lower else np.inf
        asset = _n2(g2, self.g3, self.rho) - _n2(g1, self.g3, self.rho)
        cash = _n2(g2 - self.s1, self.g3 - self.s2, self.rho) - _n2(g1 - self.s1, self.g3 - self.s2, self.rho)
        fee = trade["fee"] * exp(-self.r * self.t1) * (ndtr(g2 - self.s1) - ndtr(g1 - self.s1))
        return g2, self.x * asset, self.k2 * cash, fee


def longstaff_12(trade: Trade) -> float:
    m = _Longstaff(trade)
    g2, asset, cash, fee = m.extension_legs(trade)
    forgone = m.x * (ndtr(g2) - ndtr(m.g4)) - m.k1 * exp(-m.r * m.t1) * (ndtr(g2 - m.s1) - ndtr(m.g4 - m.s1))
    return float(prices(vanilla(trade))[0] - asset + cash * exp(-m.r * (m.t2 - m.t1)) + forgone - fee)


def longstaff_19(trade: Trade) -> float:
    m = _Longstaff(trade)
    first = prices({**vanilla(trade, second=True), "t1": m.t2 - m.t1})[0]
    cash = m.k2 * exp(-m.r * m.t2) * _n2(m.s2 - m.g3, m.g4 - m.s1, -m.rho)
    return float(first + cash - m.x * _n2(-m.g3, m.g4, -m.rho))


def ibrahim_corollary(trade: Trade) -> float:
    m = _Longstaff(trade)
    _, asset, cash, fee = m.extension_legs(trade)
    return float(prices(vanilla(trade))[0] + asset - cash * exp(-m.r * m.t2) - fee)


def wu_12(trade: Trade, first_option: float) -> float:
    rate, t1, t2, vol, vol2 = (trade[name] for name in ("rate", "t1", "t2", "vol", "asset2_vol"))
    x1 = _score(trade["spot"], trade["strike"], rate - trade["dividend"], vol, t1)
    x2 = _score(trade["asset2_spot"], trade["strike2"], rate - trade["asset2_dividend"], vol2, t2)
    rho = -sqrt(t1 / t2) * trade["asset_corr"]
    asset = _n2(-x1 + (vol - trade["asset_corr"] * vol2) * sqrt(t1), x2, rho)
    cash = _n2(-x1 + vol * sqrt(t1), x2 - vol2 * sqrt(t2), rho)
    asset_value = trade["asset2_spot"] * exp(-trade["asset2_dividend"] * t2)
    return float(first_option - asset_value * asset + trade["strike2"] * exp(-rate * t2) * cash)
