"""A chain's spot and each expiry's rate and yield: as given, or else from put-call parity."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from extcli.calibration.chain import CannotFit, Chain, Dividends, Remarks
from extcli.calibration.early_exercise import Vanillas, american_vols, exercise_premium
from extcli.calibration.parity import Pairs, Parity, fit_parity, repeated_median_slope
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, equal_rows, take

LARGEST_YIELD = 0.5
"""Beyond it, `price` takes a rate or a yield for a slip of the unit."""
_AMERICAN_PAIRS = 12
"""Of each expiry, nearest the money. Further out, one of the two is worth little but its exercise value."""
_ESCROW_ROUNDS = 12
_VAGUE_RATE = 0.01
UNSEEN_RATE = 0.19
"""An error about as large as before any quote was seen."""
_BUMP = 1e-3
_YIELD_ROOM, _LARGEST_SEASON = 0.005, 0.06
"""Of the spot: by how much a year's dividends may change, and the most that goes ex in one season."""
_LARGEST_LATE_MOVE = 0.25
"""In the log of the spot, between its close and the quotes."""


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


def _with_spot_and_rates(given: Carry, parity: Parity, forwards: Array, remarks: Remarks) -> tuple[Carry, Array]:
    """And the expiries whose rate is their forward's growth."""
    times, known = given.times, ~np.isnan(forwards)
    has_rate, has_yield = ~np.isnan(given.rates), ~np.isnan(given.yields)
    carry = replace(given, rates=np.where(has_rate, given.rates, parity.rates))
    if np.isnan(given.spot):
        if not known.any():
            raise CannotFit("there is no spot, nor prices of a call and its put to find it from; give --set spot=...")
        carry = replace(carry, spot=_spot_from(carry, forwards, given.yields))
        remarks.notes.append(f"no spot was given, so it is the nearest forward, discounted: {carry.spot:.8g}")
    if np.any(carry.escrow(times) >= carry.spot):
        raise CannotFit("the cash dividends are worth more than the spot")

    if rate_is_seen := has_rate.any() or parity.rate_errors.min() < UNSEEN_RATE:
        from_forward = known & ~has_rate & has_yield & ~np.isnan(given.spot)
    elif (from_forward := known).any():
        if not has_yield.any():
            text = "no rate was given and parity shows none, so it is the forwards' growth, with no dividend"
            (remarks.notes if np.isnan(parity.forwards).all() else remarks.warnings).append(text)
    else:
        raise CannotFit(
            "there is no rate, nor prices of calls and puts to find it from; give --set rate=... and --set dividend=..."
        )
    for _ in range(4 if from_forward.any() else 0):  # the escrow depends a little on the rate
        implied = np.log(forwards / (carry.spot - carry.escrow(times))) / times + np.nan_to_num(given.yields)
        filler = carry.rates if rate_is_seen else np.interp(times, times[known], implied[known])
        carry = replace(carry, rates=np.where(from_forward, implied, filler))
    return carry, from_forward


def remark_on_found_rates(chain: Chain, parity: Parity, remarks: Remarks) -> None:
    any_given = not np.isnan(chain.rates).all()
    remarks.notes.append("missing rates from the other expiries" if any_given else "rates from put-call parity")
    if (error := parity.rate_errors.min()) > _VAGUE_RATE:
        remarks.warnings.append(f"the quotes determine the rate only to {error:.1%}; give --set rate=... or --market")
    elif chain.american.any() and not (any_given or chain.dividends.times.size or chain.futures):
        remarks.warnings.append(
            "American quotes show the rate only if no cash dividend is due; give --set rate=..., or the dividends "
            "with --market"
        )


def _compare_with_parity(chain: Chain, given: Carry, carry: Carry, parity: Parity, remarks: Remarks) -> None:
    """What the user gave wins, but not in silence."""
    times = given.times
    misses = np.abs(carry.forward_at(times) - parity.forwards) - 2 * parity.forward_doubts - 1e-4 * carry.spot
    if (wrong := np.flatnonzero((misses > 0) & np.isin(times, carry.times))).size:
        at = wrong[np.argmax(misses[wrong])]
        remarks.warnings.append(
            f"the given carry puts the forward at t1={times[at]:.4g} at {carry.forward_at(times)[at]:.6g}, but "
            f"put-call parity at {parity.forwards[at]:.6g}; leave out the dividend or forward to use parity's"
        )
    if not chain.american.any():
        compare_rates(chain, given, remarks)


def compare_rates(chain: Chain, given: Carry, remarks: Remarks) -> None:
    times = given.times
    if np.isnan(given.rates).all():
        return
    free = parity_of(chain, replace(given, rates=np.full(times.size, np.nan)))[0]
    # Early exercise takes away much of what discounting shows.
    room = 3 * free.rate_errors + _VAGUE_RATE * (2 if chain.american.any() else 1)
    misses = (np.abs(given.rates - free.rates) - room) * times
    if (wrong := np.flatnonzero((misses > 1e-3) & ~np.isnan(free.forwards))).size:
        at = wrong[np.argmax(misses[wrong])]
        remarks.warnings.append(
            f"the given rate at t1={times[at]:.4g} is {given.rates[at]:.2%}, but put-call parity shows "
            f"{free.rates[at]:.2%}; leave out the rate to use parity's"
            + ", or give --set premium_style=futures if the premiums are margined"
            * (chain.futures is not None)
        )


def _doubt_turns(carry: Carry, doubts: Array, remarks: Remarks) -> None:
    """Of the forwards from parity, which have `doubts`. Dividends come in seasons, but none is paid back, and one
    year's are much like the last one's."""
    rows = np.flatnonzero(~np.isnan(doubts))
    if rows.size < 3:
        return
    times, forwards = carry.times[rows], carry.forward_at(carry.times[rows])
    paid, spans, errors = carry.yields[rows] * times, np.diff(times), doubts[rows] / forwards
    steps, room = np.diff(paid), errors[1:] + errors[:-1] + _YIELD_ROOM * (1 + spans)
    least = min(float(np.median(steps / spans)), 0) * spans
    so_far = np.maximum(paid[:-1] / times[:-1], 0) * np.maximum(spans, 1)
    most = np.where(times[:-1] > 0.9, so_far, so_far + _LARGEST_SEASON)
    if (excess := np.maximum(least - steps, steps - most) - room).max() > 0:
        at = int(np.argmax(excess))
        remarks.warnings.append(
            f"the forward turns against its neighbours, from {forwards[at]:.6g} at t1={times[at]:.4g} to "
            f"{forwards[at + 1]:.6g} at t1={times[at + 1]:.4g}; if quotes are stale, give a column last_trade_date or "
            "remove them, and give a large cash dividend with --market"
        )


def _filled(yields: Array, times: Array, sound: Array, has_prices: bool, remarks: Remarks) -> Array:
    if (unknown := np.isnan(yields)).all():
        text = "no dividend was given and parity shows none, so the yield is 0"
        # A price's volatility hangs on the forward.
        (remarks.warnings if has_prices else remarks.notes).append(text)
        return np.zeros(times.size)
    if not unknown.any():
        return yields
    remarks.notes.append(f"{counted_expiries(int(unknown.sum()))} without a call and its put took the others' yield")
    return np.where(unknown, YieldCurve(times[sound & ~unknown], yields[sound & ~unknown]).at(times), yields)


def _spot_of_the_quotes(carry: Carry, forwards: Array) -> float:
    """Where the nearest forwards lead back to, if the given spot would cost expiries that this one keeps; or NaN."""
    rows = np.flatnonzero(~np.isnan(forwards))[:5]
    if not rows.size:
        return np.nan
    times, rates, escrows = carry.times[rows], carry.rates[rows], carry.escrow(carry.times[rows])
    logs = np.log(forwards[rows] + escrows) - rates * times
    slope = repeated_median_slope(times, logs) if rows.size > 1 else 0.0
    spot = float(np.exp(np.median(logs - slope * times)))
    lost, still_lost = (np.sum(np.abs(logs - np.log(one)) > LARGEST_YIELD * times) for one in (carry.spot, spot))
    return spot if lost > still_lost and abs(np.log(spot / carry.spot)) < _LARGEST_LATE_MOVE else np.nan


def find_carry(chain: Chain, remarks: Remarks, trusts_spot: bool = False) -> tuple[Carry, Array]:
    """Of quotes that are fit for use, with no two alike; and for each, whether it breaks parity.

    An expiry whose rate or yield is out of reach is left out.
    """
    given, groups = given_carry(chain, remarks), equal_rows(chain.times)
    parity, off_parity = parity_of(chain, given)
    is_free = np.isnan(chain.forwards).all() and np.isnan(given.yields + given.rates).all() and not chain.from_coins
    if (
        is_free
        and not trusts_spot
        and (spot := _spot_of_the_quotes(replace(given, rates=parity.rates), parity.forwards)) > 0
    ):
        remarks.cautions.append(
            f"the spot is given as {given.spot:.8g}, but the quotes were made at {spot:.6g}, which the market has; "
            "check the spot, unless it moved after the close, or give a cash dividend that is about to go ex"
        )
        return find_carry(replace(chain, spots=np.full(len(chain), float(f"{spot:.6g}"))), remarks, True)
    spots, stated, listed = (by_expiry(one, groups) for one in (chain.spots, chain.forwards, chain.listed_forwards))
    times, paired, has_rate = given.times, ~np.isnan(parity.forwards), ~np.isnan(given.rates)
    forwards = np.where(np.isnan(stated), np.where(paired, parity.forwards, listed), stated)
    carry, from_forward = _with_spot_and_rates(given, parity, forwards, remarks)
    if not has_rate.all() and not from_forward.any():
        remark_on_found_rates(chain, parity, remarks)

    # A yield gives the forward only beside a spot and a rate.
    by_yield = ~np.isnan(given.yields + given.rates + given.spot) & np.isnan(stated)
    net_spots = carry.spot - carry.escrow(times)
    own_moves = np.nan_to_num(spots - carry.spot)
    yields = np.select(
        [by_yield | np.isnan(forwards), from_forward],
        [given.yields - np.log1p(own_moves / net_spots) / times, np.nan_to_num(given.yields)],
        carry.rates - np.log(forwards / net_spots) / times,
    )
    sound = (by_yield | ~(np.abs(yields) > LARGEST_YIELD)) & (has_rate | (np.abs(carry.rates) <= LARGEST_YIELD))
    if (from_parity := int(np.sum(paired & np.isnan(stated) & ~by_yield & sound))) > 0:
        remarks.notes.append(f"forwards from put-call parity for {counted_expiries(from_parity)}")
    if not sound.all():
        last = int(np.flatnonzero(~sound)[-1])
        text = f"the forward at t1={times[last]:.4g} is {forwards[last]:.6g}, too far from the spot of {carry.spot:.6g}"
        if not np.any(sound & ~np.isnan(yields)):
            raise CannotFit(f"{text}; check the spot, and the prices' unit")
        count = counted_expiries(int(np.sum(~sound)))
        remarks.warnings.append(f"{count} left out: {text}; check the spot, or give cash dividends")
    yields = _filled(yields, times, sound, not np.isnan(chain.prices).all(), remarks)
    carry = replace(carry, times=times[sound], rates=carry.rates[sound], yields=yields[sound])
    # The escrow depends a little on the yields that were found.
    found = ~(by_yield | from_forward | np.isnan(forwards))[sound]
    for _ in range(_ESCROW_ROUNDS if carry.dividends.times.size else 0):
        misses = np.log(carry.forward_at(carry.times) / forwards[sound]) / carry.times
        carry = replace(carry, yields=carry.yields + np.where(found & np.isfinite(misses), misses, 0))
    _compare_with_parity(chain, given, carry, parity, remarks)
    if not chain.from_coins:
        _doubt_turns(carry, np.where(np.isnan(stated) & ~by_yield, parity.forward_doubts, np.nan)[sound], remarks)
    return replace(carry, is_of_forwards=bool(np.isnan(given.spot) and not np.isnan(stated).all())), off_parity
