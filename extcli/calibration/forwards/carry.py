"""A chain's spot with each expiry's rate and yield, and what its quotes say of them."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from extcli.calibration.chain import Chain, Dividends, Remarks
from extcli.calibration.early_exercise import Vanillas, american_vols, exercise_premium
from extcli.calibration.forwards.parity import Pairs, Parity, fit_parity
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, equal_rows, take

_AMERICAN_PAIRS = 12
"""Of each expiry, nearest the money. Further out, one of the two is worth little but its exercise value."""
UNSEEN_RATE = 0.19
"""An error about as large as before any quote was seen."""
_BUMP = 1e-3


@dataclass(frozen=True)
class Carry:
    """As the market file will hold it. F(T) = (spot - the dividends up to T, discounted at r - q) exp((r - q) T)."""

    spot: float
    times: Array
    rates: Array
    yields: Array
    dividends: Dividends
    is_of_forwards: bool = field(default=False, kw_only=True)
    """The quotes gave forwards and no spot."""

    def escrow(self, times: Array) -> Array:
        growth = YieldCurve(self.times, self.rates - np.nan_to_num(self.yields))
        worth = self.dividends.amounts * growth.discount(self.dividends.times)
        return (self.dividends.times <= np.asarray(times)[..., None]) @ worth

    def forward_at(self, times: Array) -> Array:
        growth = YieldCurve(self.times, self.rates).accrued(times) - YieldCurve(self.times, self.yields).accrued(times)
        return (self.spot - self.escrow(times)) * np.exp(growth)

    def exercised_for(self, times: Array) -> Array:
        """What the options of each expiry would deliver today."""
        return np.full(times.shape, self.spot)

    def vanillas(self, signs: Array, strikes: Array, times: Array) -> Vanillas:
        rates, net_spots = YieldCurve(self.times, self.rates).at(times), self.spot - self.escrow(times)
        return Vanillas(signs, strikes, times, net_spots, rates, self.forward_at(times), self.dividends)


def by_expiry(values: Array, groups: list[Array]) -> Array:
    return np.array(
        [np.median(given) if (given := values[rows][~np.isnan(values[rows])]).size else np.nan for rows in groups]
    )


def twins(chain: Chain, nearest_only: bool = True) -> tuple[Array, Array]:
    """The calls and their puts, where both have a price."""
    priced = np.flatnonzero(~np.isnan(chain.prices))
    order = priced[np.lexsort((-chain.signs[priced], chain.strikes[priced], chain.times[priced]))]
    first = np.flatnonzero((np.diff(chain.times[order]) == 0) & (np.diff(chain.strikes[order]) == 0))
    calls, puts = order[first], order[first + 1]
    if not (nearest_only and chain.american.any()):
        return calls, puts
    straddles = chain.prices[calls] + chain.prices[puts]
    nearest = [
        rows[np.argsort(straddles[rows], kind="stable")[:_AMERICAN_PAIRS]] for rows in equal_rows(chain.times[calls])
    ]
    kept = np.concatenate([first[:0], *nearest])
    return calls[kept], puts[kept]


def spot_from(carry: Carry, forwards: Array, yields: Array) -> float:
    """The nearest forward, discounted."""
    first = int(np.flatnonzero(~np.isnan(forwards))[0])
    time, drift = carry.times[first], carry.rates[first] - np.nan_to_num(yields[first])
    return float(forwards[first] * np.exp(-drift * time) + carry.escrow(time))


def _exercise_gap(calls: Chain, puts: Chain, guess: Carry, forwards: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Both of a pair take the volatility of the one out of the money, whose price determines it well."""
    carry, expiries = replace(guess, rates=rates), np.searchsorted(guess.times, calls.times)
    spot = spot_from(carry, forwards, guess.yields) if np.isnan(guess.spot) else guess.spot
    net_spots, above = spot - carry.escrow(calls.times), calls.strikes >= forwards[expiries]
    signs, net_spots = np.where(above, 1.0, -1.0), net_spots if calls.futures is None else forwards[expiries]
    outer = Vanillas(signs, calls.strikes, calls.times, net_spots, rates[expiries], forwards[expiries], guess.dividends)
    vols = american_vols(outer, np.where(above, calls.prices, puts.prices))

    def gap(options: Vanillas) -> Array:
        options = options if calls.futures is None else replace(options, spots=options.forwards)
        of_calls, of_puts = (exercise_premium(replace(options, signs=side.signs), vols) for side in (calls, puts))
        return of_calls * calls.american - of_puts * puts.american

    base = gap(outer)
    by_forward = (gap(replace(outer, forwards=outer.forwards * (1 + _BUMP * outer.times))) - base) / outer.forwards
    by_rate = gap(replace(outer, rates=outer.rates + _BUMP)) - base
    return base, by_forward / (_BUMP * outer.times), by_rate / _BUMP


def parity_of(chain: Chain, given: Carry) -> tuple[Parity, Array]:
    calls, puts = twins(chain)
    widths = chain.half_spreads[calls] + chain.half_spreads[puts]
    expiries = np.searchsorted(given.times, chain.times[calls])
    # Coins that were turned into cash at their forward show a rate of exactly zero, and rightly so.
    tick = 0.0 if chain.from_coins else chain.tick
    pairs = Pairs(expiries, chain.strikes[calls], chain.prices[calls], chain.prices[puts], widths, tick)
    gap = partial(_exercise_gap, take(chain, calls), take(chain, puts), given)
    parity = fit_parity(pairs, given.times, given.rates, gap if chain.american[calls].any() else None)
    off_parity = np.zeros(len(chain), bool)
    off_parity[calls[parity.broken]] = off_parity[puts[parity.broken]] = True
    return parity, off_parity


def counted_expiries(count: int) -> str:
    return "1 expiry" if count == 1 else f"{count} expiries"


def given_carry(chain: Chain, remarks: Remarks) -> Carry:
    """NaN where the quotes give nothing."""
    groups, times = equal_rows(chain.times), np.unique(chain.times)
    spot = float(by_expiry(chain.spots, [np.arange(len(chain))])[0])
    rates, yields = by_expiry(chain.rates, groups), by_expiry(chain.yields, groups)
    expiry_of = np.searchsorted(times, chain.times)
    for name, misses, allowed in (
        ("spot", chain.spots / spot - 1, 0.01),
        ("rate", chain.rates - rates[expiry_of], 0.001),
        ("dividend", chain.yields - yields[expiry_of], 0.001),
    ):
        if np.any(np.abs(misses) > allowed):
            remarks.warnings.append(f"the {name} differs between quotes that should share it; the median was taken")
    return Carry(spot, times, rates, yields, chain.dividends)
