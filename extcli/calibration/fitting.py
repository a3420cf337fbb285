"""One underlying from its chain to a fitted model: the task that a worker runs."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from extcli.calibration.chain import CannotFit, Chain, LeftOut, VolQuotes
from extcli.calibration.cleaning import CleanChain, cleaned, screened, usable_rows
from extcli.calibration.early_exercise import Vanillas, american_vols, variances_on, worth_of_slopes
from extcli.calibration.fitted_models import PARAMETRIC_MODELS, parameter_names
from extcli.calibration.futures.at_the_money import (
    at_the_money,
    extension_months,
    last_of_each_contract,
    priced_vols,
    variances_under,
)
from extcli.calibration.futures.prices import FuturesCarry
from extcli.calibration.futures.term_structure import FACTOR_PARAMETERS, TermFit, fit_term_structure
from extcli.calibration.local_vol import fit_local_vol, surface_vols
from extcli.calibration.parametric import fit_parameters, model_vols
from extcli.market.curves import YieldCurve
from extcli.market.volatility import Smile, VolSurface
from extcli.numerics.arrays import Array, equal_rows, take

FUTURES_MODELS = ("black76", "schwartz_smith")
FITTED_MODELS = ("bs", *PARAMETRIC_MODELS, "local_vol", *FUTURES_MODELS)
SMILE_MODELS = ("bs", "black76")
FIT_FAILURES = (CannotFit, ArithmeticError, LookupError, ValueError)
"""They fail one underlying, and no other."""
CURVE_POINTS = 121
_SLOPE_ROUNDS, _SETTLED_VOL = 6, 1e-4


@dataclass(frozen=True)
class StrikeRows:
    """A surface as the market file has it."""

    column: str
    tenors: Array
    strikes: Array
    """NaN for a value that holds at every strike."""
    values: Array


@dataclass(frozen=True)
class Fit:
    """`error` says why there is none. What was found before that stays."""

    left_out: Array
    error: str | None = None
    clean: CleanChain | None = None
    model_vols: Array | None = None
    """For every quote that has a forward."""
    parameters: dict[str, float] = field(default_factory=dict)
    on_bound: list[str] = field(default_factory=list)
    undetermined: list[str] = field(default_factory=list)
    surface: StrikeRows | None = None
    curves: dict[float, tuple[Array, Array]] = field(default_factory=dict)
    """The model's smile by expiry, as strikes and volatilities, to draw."""
    term: TermFit | None = None
    has_no_spot: bool = False
    """The market holds the quotes' forwards instead. `black76` would take a spot that we made up for the future."""


VolsAt = Callable[[Array, Array], Array]
"""From times and strikes."""
Variances = Callable[[VolQuotes, Vanillas], tuple[Array, Array]]
"""How the variance of each option accrues, on a market that is fitted to the quotes."""


def fixable(model: str) -> list[str]:
    """Its parameters."""
    return (
        FACTOR_PARAMETERS if model == "schwartz_smith" else parameter_names(model) if model in PARAMETRIC_MODELS else []
    )


def _strike_rows(column: str, tenors: Array, strikes: tuple[Array, ...], values: tuple[Array, ...]) -> StrikeRows:
    return StrikeRows(
        column, np.repeat(tenors, list(map(len, strikes))), np.concatenate(strikes), np.concatenate(values)
    )


def _smiles(quotes: VolQuotes) -> VolSurface:
    expiries = (rows[np.argsort(quotes.strikes[rows])] for rows in equal_rows(quotes.times))
    tenors = np.unique(quotes.times)
    return VolSurface(tenors, tuple(Smile(quotes.strikes[rows], quotes.vols[rows]) for rows in expiries), tenors)


def _curves(quotes: VolQuotes, vols_at: VolsAt) -> dict[float, tuple[Array, Array]]:
    times = np.unique(quotes.times)
    ends = np.array([(quotes.strikes[rows].min(), quotes.strikes[rows].max()) for rows in equal_rows(quotes.times)])
    ends *= np.where(ends[:, :1] == ends[:, 1:], [0.99, 1.01], 1)
    strikes = np.linspace(ends[:, 0], ends[:, 1], CURVE_POINTS, axis=1)
    vols = vols_at(np.repeat(times, CURVE_POINTS), strikes.ravel()).reshape(strikes.shape)
    return dict(zip(times.tolist(), zip(strikes, vols, strict=True), strict=True))


def _vol_quotes(chain: Chain, clean: CleanChain, moves: Array) -> VolQuotes:
    quotes = VolQuotes(chain.times, clean.forwards, chain.strikes, clean.vols + moves, chain.weights)
    return take(quotes, usable_rows(clean.left_out))


def _moves_for_slopes(chain: Chain, clean: CleanChain, variances_of: Variances) -> Array:
    """An American quote's volatility is that of flat curves, but its price reads the variance before its expiry.
    These moves of the volatilities make a market that gives the quotes back."""
    moves = np.zeros(len(chain))
    rows = np.flatnonzero(chain.american & (clean.left_out == LeftOut.USED) & np.isnan(chain.vols))
    if not rows.size or (carry := clean.carry).times.size == 1:
        return moves
    options, flat = carry.vanillas(chain.signs[rows], chain.strikes[rows], chain.times[rows]), clean.vols[rows]
    curves = YieldCurve(carry.times, carry.rates), YieldCurve(carry.times, carry.yields)
    for _ in range(_SLOPE_ROUNDS):
        earlier = moves[rows]
        slopes = worth_of_slopes(
            options, flat + earlier, *variances_of(_vol_quotes(chain, clean, moves), options), curves
        )
        moves[rows] = np.nan_to_num(american_vols(options, chain.prices[rows] - slopes) - flat)
        if np.abs(moves[rows] - earlier).max() < _SETTLED_VOL:
            break
    return moves


@dataclass(frozen=True)
class FitTask:
    chain: Chain
    model: str
    fixed: Mapping[str, float]
    start: Mapping[str, float]
    draws: bool

    @property
    def seconds(self) -> float:
        """A rough cost, from which the workers tell whether another process is worth starting."""
        return (0.01 if self.model in SMILE_MODELS else 0.1) + len(self.chain) * (
            1e-3 if self.chain.american.any() else 1e-4
        )

    def _variances(self, clean: CleanChain, quotes: VolQuotes, options: Vanillas) -> tuple[Array, Array]:
        if self.model == "bs":
            return variances_on(_smiles(quotes), options)
        assert isinstance(carry := clean.carry, FuturesCarry)
        return variances_under(
            fit_term_structure(at_the_money(quotes, carry)[0], self.fixed).parameters, carry, options.times
        )

    def _two_factors(self, clean: CleanChain, quotes: VolQuotes) -> tuple[Fit, VolsAt]:
        assert isinstance(carry := clean.carry, FuturesCarry)
        (money, is_read), left_out = at_the_money(quotes, carry), clean.left_out.copy()
        left_out[usable_rows(left_out)[~is_read]] = LeftOut.AWAY
        term, kept = (
            fit_term_structure(money, self.fixed, extension_months(carry.futures) / 12),
            last_of_each_contract(money),
        )
        rows = StrikeRows("vol", money.times[kept], np.full(kept.size, np.nan), money.vols[kept])
        fit = Fit(left_out, clean=clean, parameters=term.parameters, surface=rows, term=term)
        fit = replace(fit, on_bound=term.on_bound, undetermined=term.undetermined)
        return fit, lambda times, _: priced_vols(term, times)

    def _fitted(self, clean: CleanChain, quotes: VolQuotes) -> tuple[Fit, VolsAt]:
        fit, forward_at = Fit(clean.left_out, clean=clean), clean.carry.forward_at
        if self.model == "schwartz_smith":
            return self._two_factors(clean, quotes)
        if self.model in SMILE_MODELS:
            surface, carry = _smiles(quotes), clean.carry
            fit = replace(fit, has_no_spot=carry.is_of_forwards and not carry.dividends.times.size)
            strikes, vols = zip(*((smile.strikes, smile.vols) for smile in surface.smiles), strict=True)
            return replace(fit, surface=_strike_rows("vol", surface.tenors, strikes, vols)), surface.at
        if self.model == "local_vol":
            if self.chain.futures:
                raise CannotFit("local_vol follows one spot, and not futures; give --model black76 or schwartz_smith")
            local = fit_local_vol(quotes, forward_at)
            rows = _strike_rows("local_vol", local.tenors, local.strikes, local.vols)
            return replace(fit, surface=rows), partial(surface_vols, local, forward_at)
        found = fit_parameters(self.model, quotes, self.fixed, self.start or None)
        fit = replace(fit, parameters=found.parameters, on_bound=found.on_bound, undetermined=found.undetermined)
        return fit, lambda times, strikes: model_vols(self.model, found.parameters, times, forward_at(times), strikes)

    def _fit(self, clean: CleanChain) -> Fit:
        chain, used = self.chain, usable_rows(clean.left_out)
        moves = np.zeros(len(chain))
        # On smiles, an option on a future reads only its own expiry's.
        if self.model == "schwartz_smith" or (self.model == "bs" and not chain.futures):
            moves = _moves_for_slopes(chain, clean, partial(self._variances, clean))
        fit, vols_at = self._fitted(clean, quotes := _vol_quotes(chain, clean, moves))
        vols = np.full(len(chain), np.nan)
        # Apart, so that no stray strike changes the grid on which the fitted quotes are valued.
        for rows in (used, np.flatnonzero((clean.left_out != LeftOut.USED) & (clean.forwards * chain.strikes > 0))):
            vols[rows] = vols_at(chain.times[rows], chain.strikes[rows]) if rows.size else 0
        return replace(fit, model_vols=vols - moves, curves=_curves(quotes, vols_at) if self.draws else {})

    def __call__(self) -> Fit:
        clean = None
        try:
            with np.errstate(all="ignore"):
                return self._fit(clean := cleaned(self.chain))
        except FIT_FAILURES as failure:
            error = failure_text(failure, self.model)
        return not_fitted(screened(self.chain) if clean is None else clean.left_out, error, clean)


def failure_text(failure: Exception, model: str) -> str:
    if isinstance(failure, CannotFit):
        return str(failure)
    logging.getLogger("extcli").debug("fitting %s failed", model, exc_info=True)
    return f"an internal fault, {type(failure).__name__}: {failure} (--verbose shows where)"


def not_fitted(left_out: Array, error: str, clean: CleanChain | None = None) -> Fit:
    return Fit(np.where(left_out == LeftOut.USED, LeftOut.NOT_FITTED, left_out), error, clean)
