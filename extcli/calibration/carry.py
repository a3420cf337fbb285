"""A chain's spot and each expiry's rate and yield: as given, or else from put-call parity."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from extcli.calibration.chain import Chain, Dividends
from extcli.calibration.early_exercise import Vanillas, american_vols, exercise_premium
from extcli.calibration.parity import Pairs, Parity, fit_parity
from extcli.calibration.vol_quotes import CannotFit
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, equal_rows, take

LARGEST_YIELD = 0.5
"""Beyond it, `price` takes a rate or a yield for a slip of the unit."""
_AMERICAN_PAIRS = 12
"""Of each expiry, nearest the money. Further out, one of the two is worth little but its exercise value."""
_VAGUE_RATE = 0.01
_BUMP = 1e-3


@dataclass(frozen=True)
class Carry:
    """As the market file will hold it. F(T) = (spot - the present value of the dividends up to T) exp((r - q) T)."""

    spot: float
    times: Array
    rates: Array
    yields: Array
    dividends: Dividends

    def escrow(self, times: Array) -> Array:
        worth = self.dividends.amounts * YieldCurve(self.times, self.rates).discount(self.dividends.times)
        return (self.dividends.times <= np.asarray(times)[..., None]) @ worth

    def forward_at(self, times: Array) -> Array:
        growth = YieldCurve(self.times, self.rates).accrued(times) - YieldCurve(self.times, self.yields).accrued(times)
        return (self.spot - self.escrow(times)) * np.exp(growth)

    def vanillas(self, signs: Array, strikes: Array, times: Array) -> Vanillas:
        rates, net_spots = YieldCurve(self.times, self.rates).at(times), self.spot - self.escrow(times)
        return Vanillas(signs, strikes, times, net_spots, rates, self.forward_at(times), self.dividends)


@dataclass(frozen=True)
class FoundCarry:
    carry: Carry
    off_parity: Array
    """For each quote."""
    notes: list[str]
    warnings: list[str]


def _by_expiry(values: Array, groups: list[Array]) -> Array:
    return np.array(
        [np.median(given) if (given := values[rows][~np.isnan(values[rows])]).size else np.nan for rows in groups]
    )


def _twins(chain: Chain) -> tuple[Array, Array]:
    """The calls and their puts, where both have a price."""
    priced = np.flatnonzero(~np.isnan(chain.prices))
    order = priced[np.lexsort((-chain.signs[priced], chain.strikes[priced], chain.times[priced]))]
    first = np.flatnonzero((np.diff(chain.times[order]) == 0) & (np.diff(chain.strikes[order]) == 0))
    calls, puts = order[first], order[first + 1]
    if not chain.american.any():
        return calls, puts
    straddles = chain.prices[calls] + chain.prices[puts]
    nearest = [
        rows[np.argsort(straddles[rows], kind="stable")[:_AMERICAN_PAIRS]] for rows in equal_rows(chain.times[calls])
    ]
    kept = np.concatenate([first[:0], *nearest])
    return calls[kept], puts[kept]


def _spot_from(carry: Carry, forwards: Array, yields: Array) -> float:
    """The nearest forward, discounted."""
    first = int(np.flatnonzero(~np.isnan(forwards))[0])
    time, drift = carry.times[first], carry.rates[first] - np.nan_to_num(yields[first])
    return float(forwards[first] * np.exp(-drift * time) + carry.escrow(time))


def _exercise_gap(calls: Chain, puts: Chain, guess: Carry, forwards: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Both of a pair take the volatility of the one out of the money, whose price determines it well."""
    carry, expiries = replace(guess, rates=rates), np.searchsorted(guess.times, calls.times)
    spot = _spot_from(carry, forwards, guess.yields) if np.isnan(guess.spot) else guess.spot
    net_spots, above = spot - carry.escrow(calls.times), calls.strikes >= forwards[expiries]
    signs = np.where(above, 1.0, -1.0)
    outer = Vanillas(signs, calls.strikes, calls.times, net_spots, rates[expiries], forwards[expiries], guess.dividends)
    vols = american_vols(outer, np.where(above, calls.prices, puts.prices))

    def gap(options: Vanillas) -> Array:
        of_calls, of_puts = (exercise_premium(replace(options, signs=side.signs), vols) for side in (calls, puts))
        return of_calls * calls.american - of_puts * puts.american

    base = gap(outer)
    by_forward = (gap(replace(outer, forwards=outer.forwards * (1 + _BUMP * outer.times))) - base) / outer.forwards
    by_rate = gap(replace(outer, rates=outer.rates + _BUMP)) - base
    return base, by_forward / (_BUMP * outer.times), by_rate / _BUMP


def _parity(chain: Chain, given: Carry) -> tuple[Parity, Array]:
    calls, puts = _twins(chain)
    widths = chain.half_spreads[calls] + chain.half_spreads[puts]
    expiries = np.searchsorted(given.times, chain.times[calls])
    pairs = Pairs(expiries, chain.strikes[calls], chain.prices[calls], chain.prices[puts], widths)
    gap = partial(_exercise_gap, take(chain, calls), take(chain, puts), given)
    parity = fit_parity(pairs, given.times, given.rates, gap if chain.american[calls].any() else None)
    off_parity = np.zeros(len(chain), bool)
    off_parity[calls[parity.broken]] = off_parity[puts[parity.broken]] = True
    return parity, off_parity


def _expiries(count: int) -> str:
    return "1 expiry" if count == 1 else f"{count} expiries"


def find_carry(chain: Chain) -> FoundCarry:
    """Of quotes that are fit for use, with no two alike. An expiry whose rate or yield is out of reach is left out."""
    groups, times = equal_rows(chain.times), np.unique(chain.times)
    spots, rates, yields, forwards, listed = (
        _by_expiry(values, groups)
        for values in (chain.spots, chain.rates, chain.yields, chain.forwards, chain.listed_forwards)
    )
    notes, warnings = [], []
    spot = float(_by_expiry(chain.spots, [np.arange(len(chain))])[0])
    for name, values, middles in (
        ("spot", chain.spots / spot, 1),
        ("rate", chain.rates, rates),
        ("dividend", chain.yields, yields),
    ):
        middles = np.broadcast_to(middles, times.shape)[np.searchsorted(times, chain.times)]
        if np.any(np.abs(values - middles) > (0.01 if name == "spot" else 0.001)):
            warnings.append(f"the {name} differs between quotes that should share it; the median was taken")
    given = Carry(spot, times, rates, yields, chain.dividends)
    parity, off_parity = _parity(chain, given)
    paired, has_rate, has_yield = ~np.isnan(parity.forwards), ~np.isnan(rates), ~np.isnan(yields)

    stated = ~np.isnan(forwards)
    # A yield gives the forward only beside a spot and a rate.
    by_yield = has_yield & has_rate & ~stated & ~np.isnan(spot)
    forwards = np.where(stated, forwards, np.where(paired, parity.forwards, listed))
    known = ~np.isnan(forwards)
    carry = replace(given, rates=np.where(has_rate, rates, parity.rates))
    rate_is_seen = has_rate.any() or parity.rate_errors.min() < 0.19
    if np.isnan(spot):
        if not known.any():
            raise CannotFit("there is no spot, and no call with its put to find it from; give --set spot=...")
        carry = replace(carry, spot=_spot_from(carry, forwards, yields))
        notes.append(f"no spot was given, so it is the nearest forward, discounted: {carry.spot:.8g}")
    if np.any(carry.escrow(times) >= carry.spot):
        raise CannotFit("the cash dividends are worth more than the spot")

    from_forward = known & ~has_rate & (has_yield | (not rate_is_seen)) & ~np.isnan(spot)
    if not rate_is_seen and not known.any():
        raise CannotFit(
            "there is no rate, and no call with its put to find it from; give --set rate=... and --set dividend=..."
        )
    if not rate_is_seen:
        from_forward = known
        if not has_yield.any():
            notes.append("no rate was given and parity shows none, so it is the forwards' growth, with no dividend")
    for _ in range(4 if from_forward.any() else 0):  # the escrow depends a little on the rate
        implied = np.log(forwards / (carry.spot - carry.escrow(times))) / times + np.nan_to_num(yields)
        filler = carry.rates if rate_is_seen else np.interp(times, times[known], implied[known])
        carry = replace(carry, rates=np.where(from_forward, implied, filler))
    if not has_rate.all() and not from_forward.any():
        notes.append("rates from put-call parity" if not has_rate.any() else "missing rates from the other expiries")
        if (error := parity.rate_errors.min()) > _VAGUE_RATE:
            warnings.append(f"the quotes determine the rate only to {error:.1%}; give --set rate=... or --market")

    escrow = carry.escrow(times)
    own_spots = np.where(np.isnan(spots), carry.spot, spots)
    from_yields = yields - np.log((own_spots - escrow) / (carry.spot - escrow)) / times
    from_forwards = carry.rates - np.log(forwards / (carry.spot - escrow)) / times
    found = np.where(by_yield | ~known, from_yields, np.where(from_forward, np.nan_to_num(yields), from_forwards))
    sound = (by_yield | ~(np.abs(found) > LARGEST_YIELD)) & (has_rate | (np.abs(carry.rates) <= LARGEST_YIELD))
    if (from_parity := int(np.sum(paired & ~stated & ~by_yield & sound))) > 0:
        notes.append(f"forwards from put-call parity for {_expiries(from_parity)}")
    if not sound.all():
        worst = int(np.flatnonzero(~sound)[-1])
        text = (
            f"the forward at t1={times[worst]:.4g} is {forwards[worst]:.6g}, too far from the spot of {carry.spot:.6g}"
        )
        if not np.any(sound & ~np.isnan(found)):
            raise CannotFit(f"{text}; check the spot, and the prices' unit")
        warnings.append(f"{_expiries(int(np.sum(~sound)))} left out: {text}; check the spot, or give cash dividends")
    if (unknown := np.isnan(found)).all():
        found = np.zeros(times.size)
        notes.append("no dividend was given and no call has its put, so the yield is 0")
    elif unknown.any():
        source = sound & ~unknown
        found = np.where(unknown, YieldCurve(times[source], found[source]).at(times), found)
        notes.append(f"{_expiries(int(unknown.sum()))} without a call and its put took the others' yield")

    carry = replace(carry, times=times[sound], rates=carry.rates[sound], yields=found[sound])
    misses = np.abs(carry.forward_at(times) - parity.forwards) - 2 * parity.forward_doubts - 1e-4 * carry.spot
    if np.any(misses[sound] > 0):
        at = int(np.nanargmax(np.where(sound, misses, np.nan)))
        warnings.append(
            f"the given carry puts the forward at t1={times[at]:.4g} at {carry.forward_at(times)[at]:.6g}, but "
            f"put-call parity at {parity.forwards[at]:.6g}; leave out the dividend or forward to use parity's"
        )
    return FoundCarry(carry, off_parity, notes, warnings)
