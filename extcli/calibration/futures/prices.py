"""The rate, and the future under each expiry: from a curve, from the quotes' own cells, or from put-call parity."""

from dataclasses import dataclass, replace

import numpy as np

from extcli.calibration.chain import CannotFit, Chain, Futures, Remarks
from extcli.calibration.early_exercise import Vanillas
from extcli.calibration.forwards.carry import UNSEEN_RATE, Carry, by_expiry, counted_expiries, given_carry, parity_of
from extcli.calibration.forwards.doubts import compare_rates, remark_on_found_rates
from extcli.numerics.arrays import Array, equal_rows

_FAR = 0.25
"""In the log. No future moves so far between a settlement and a chain of the same day."""


@dataclass(frozen=True)
class FuturesCarry(Carry):
    """Each expiry's future is an asset of its own, which yields the rate and so has no drift."""

    futures: Futures
    """As the market file will hold them."""
    forwards: Array
    """By expiry, the price that its quotes were made at."""
    contracts: Array
    """By expiry, its place among the `futures`."""

    def _places(self, times: Array) -> Array:
        return np.minimum(np.searchsorted(self.times, times), self.times.size - 1)

    def contract_at(self, times: Array) -> Array:
        return self.contracts[self._places(times)]

    def forward_at(self, times: Array) -> Array:
        return self.forwards[self._places(times)]

    def exercised_for(self, times: Array) -> Array:
        return self.forward_at(times)

    def vanillas(self, signs: Array, strikes: Array, times: Array) -> Vanillas:
        return replace(super().vanillas(signs, strikes, times), spots=self.forward_at(times))


def _forwards(own: Array, doubts: Array, prices: Array, times: Array, remarks: Remarks) -> Array:
    """The contracts' `prices`, unless the quotes were made at others. A future that has moved since would put a step
    in each smile, between its puts and its calls."""
    misses = np.abs(own - prices) - 2 * doubts - 1e-4 * prices
    if (moved := misses > 0).any():
        at = int(np.nanargmax(misses))
        text = f"at t1={times[at]:.4g} the future is {prices[at]:.6g}, but its options show {own[at]:.6g}"
        if abs(np.log(own[at] / prices[at])) > _FAR:
            raise CannotFit(f"{text}; check that they are on one product, in one unit")
        remarks.warnings.append(
            f"{text}. For {counted_expiries(int(moved.sum()))} the volatilities are at the options' own future, so the "
            "market does not give those quotes back; take all prices at one time of day"
        )
    return np.where(moved, own, prices)


def find_futures(chain: Chain, remarks: Remarks) -> tuple[FuturesCarry, Array]:
    """As `find_carry`. An expiry whose future has no price is left out."""
    assert chain.futures is not None and chain.contracts is not None
    given, groups = given_carry(chain, remarks), equal_rows(chain.times)
    parity, off_parity = parity_of(chain, given)
    stated, listed = (by_expiry(one, groups) for one in (chain.forwards, chain.listed_forwards))
    by_parity = np.isnan(stated) & ~np.isnan(parity.forwards)
    own = np.where(by_parity, parity.forwards, np.where(np.isnan(stated), listed, stated))
    contracts, prices = chain.contracts[[rows[0] for rows in groups]], chain.futures.prices.copy()
    if count := int(np.sum(by_parity & np.isnan(prices[contracts]))):
        remarks.notes.append(f"futures from put-call parity for {counted_expiries(count)}")
    for contract in np.unique(contracts[np.isnan(prices[contracts]) & ~np.isnan(own)]):
        prices[contract] = float(f"{np.nanmedian(own[contracts == contract]):.8g}")
    remedy = "give the futures with --market, as `extcli curve` writes them, or a column forward"
    if not (known := prices[contracts] > 0).any():
        raise CannotFit(f"there is no futures price, nor prices of a call and its put to find it from; {remedy}")
    if not known.all():
        remarks.warnings.append(f"{counted_expiries(int(np.sum(~known)))} left out for want of a future; {remedy}")

    if np.isnan(given.rates).all() and parity.rate_errors.min() >= UNSEEN_RATE:
        raise CannotFit("there is no rate, nor prices of calls and puts to find it from; give --set rate=...")
    if np.isnan(given.rates).any():
        remark_on_found_rates(chain, parity, remarks)
    compare_rates(chain, given, remarks)
    rates = np.where(np.isnan(given.rates), parity.rates, given.rates)[known]
    doubts = np.where(by_parity, parity.forward_doubts, 0)
    forwards = _forwards(own[known], doubts[known], prices[contracts][known], given.times[known], remarks)
    for at in np.flatnonzero(np.abs(parity.forwards - stated) > 2 * parity.forward_doubts + 1e-4 * stated)[:1]:
        remarks.warnings.append(
            f"the given forward at t1={given.times[at]:.4g} is {stated[at]:.6g}, but put-call parity shows "
            f"{parity.forwards[at]:.6g}; --ignore forward uses parity's"
        )
    priced = np.flatnonzero(~np.isnan(prices))
    futures = Futures(chain.futures.ends[priced], chain.futures.months[priced], prices[priced])
    places = np.searchsorted(priced, contracts[known])
    carry = FuturesCarry(
        float(forwards[0]), given.times[known], rates, rates, given.dividends, futures, forwards, places
    )
    return carry, off_parity
