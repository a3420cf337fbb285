"""Routes: what a kind of trade needs, and which engines can take that."""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from typing import Any, ClassVar, TypeVar

import numpy as np

from extcli.contracts.contract import Contract, Payoff, Rule
from extcli.contracts.declaration import NOTICE, Product
from extcli.contracts.products import PRODUCTS
from extcli.conventions.periods import CURVES, column_of, columns_of
from extcli.engines.boundary import BOUNDARY
from extcli.engines.closed_form import CLOSED_FORM
from extcli.engines.dupire import DUPIRE
from extcli.engines.fd import FD, FD_LOGNORMAL
from extcli.engines.fft import FFT, FFT_TWO_FACTORS, FFT_VANILLAS
from extcli.engines.mc import MC, MC_LOGNORMAL
from extcli.engines.method import Engine, Method, Need
from extcli.engines.quadrature import ON_NOTICE, QUADRATURE
from extcli.engines.random_rates import RANDOM_RATES
from extcli.engines.short_rate import DISCOUNTING, RATE_GRID, RATE_QUADRATURE
from extcli.engines.swap import LINEAR, SWAP_CLOSED_FORM, SWAP_FFT
from extcli.engines.two_factor import BASKET, BASKET_LATTICE, BASKET_MC
from extcli.market.parameter import Parameter
from extcli.models.dynamics import is_lognormal, reads_black_vols
from extcli.models.heston import Bates, Heston
from extcli.models.hull_white import RATE_CORR, HullWhite
from extcli.models.kou import Kou
from extcli.models.local_vol import LocalVolatility
from extcli.models.lognormal import Black76, BlackScholes, Merton, NoVolatility, NoVolatilityOnFutures
from extcli.models.mean_reverting import MeanReverting
from extcli.models.model import Model
from extcli.models.schobel_zhu import SchobelZhu
from extcli.models.schwartz_smith import SchwartzSmith
from extcli.numerics.arrays import Array, Terms

MODELS: dict[str, type[Model]] = {
    "bs": BlackScholes,
    "merton": Merton,
    "heston": Heston,
    "bates": Bates,
    "schobel_zhu": SchobelZhu,
    "mean_reverting": MeanReverting,
    "kou": Kou,
    "local_vol": LocalVolatility,
    "black76": Black76,
    "schwartz_smith": SchwartzSmith,
    "hull_white": HullWhite,
}
ON_FUTURES = [code for code, model in enumerate(MODELS.values()) if model.on_futures]
"""The codes of the models whose spot is a futures price."""
DIVIDEND_MODELS = ("escrowed", "spot")

TABLE = (
    *(LINEAR, CLOSED_FORM, SWAP_CLOSED_FORM, QUADRATURE, ON_NOTICE, BASKET, BASKET_LATTICE, BOUNDARY),
    *(FFT_VANILLAS, SWAP_FFT, FFT, FFT_TWO_FACTORS),
    *(DISCOUNTING, RATE_QUADRATURE, RATE_GRID),
    *(DUPIRE, FD_LOGNORMAL, FD, MC, MC_LOGNORMAL, BASKET_MC),
    *RANDOM_RATES,
)
"""Fastest first: `auto` takes the first that can take a trade."""
METHODS = {method.name: method for method in (CLOSED_FORM, QUADRATURE, FFT, FD, MC, BOUNDARY)}
METHOD_CODES = {name: code for code, name in enumerate(METHODS)}
"""How `priced_by` travels among the numbers."""


Known = TypeVar("Known")


def _remembered(work: Callable[["Route"], Known]) -> "cached_property[Known]":
    """A property that is worked out once for all equal routes."""
    return cached_property(cache(work))


@dataclass(frozen=True)
class Route:
    """Everything about a trade that decides how it is valued. Trades on one route are valued together."""

    product: str
    model: str
    periods: int
    """As booked, those already past included."""
    used: int = 0
    exercise: str = "european"
    frozen_boundary: bool = False
    variant: bool = False
    """The trade's cells call for its product's `Variant`."""
    method: str = "auto"
    automatic: bool = False
    """The method was left to us, so a later one may take over the rows on which it misses its tolerance."""
    dividends: str | None = None
    """The dividend model, where a cash dividend goes ex in the trade's life."""
    futures: bool = False
    """Its underlying has a curve of futures contracts."""
    notice: bool = False
    """Its decisions come before its periods' ends."""
    scheduled: bool = False
    """Its deliveries are not all of one unit, fixed and paid on their day, at the spot."""
    runs_off: bool = False
    """It was not extended, or has come to its end, and what it owes by then is still to come."""
    random_rates: bool = False
    """It reads `rate_vol`, as a note or a rate swap does while it has a decision ahead."""

    shared_by_trades: ClassVar[bool] = True

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A worker works out the remembered properties for itself."""
        return Route, astuple(self)

    @property
    def declared(self) -> Product:
        return PRODUCTS[self.product]

    @property
    def ahead(self) -> range:
        return range(self.used, self.periods)

    def remaining(self, terms: Terms) -> Terms:
        """With the periods that are ahead in the columns of the first ones."""
        if not self.used:
            return terms
        later = self.declared.after_extension(terms, self.used)
        return later | {"extensions_used": np.full_like(later["t1"], self.used)}

    def contract_of(self, terms: Terms) -> Contract:
        variant = self.declared.variant if self.variant else None
        contract = (variant or self.declared).define(self.remaining(terms))
        if self.notice:
            contract = contract.with_notice(terms.get(NOTICE, 0 * contract.times))
        american, frozen = self.exercise == "american", self.frozen_boundary
        return replace(contract, american=american, frozen_boundary=frozen) if american or frozen else contract

    @_remembered
    def specimen(self) -> Contract:
        """One with made-up numbers. It has the payoffs, the rule and the kinds of payment of any trade here."""
        return self.contract_of(dict.fromkeys((column_of("t", self.used), *self.term_sheet), np.ones(1)))

    @_remembered
    def needs(self) -> Need:
        """A lender's rule is there from the start, and ties a trade to its model for life."""
        contract, booked = self.specimen, Route(self.product, self.model, self.declared.periods[0]).specimen
        has = {
            Need.OPTION: contract.has_exercise_payoff,
            Need.OBLIGATION: contract.is_obligation,
            Need.PAYMENTS: contract.payments is not None,
            Need.DECISION: contract.periods > 1,
            Need.SEVERAL_DECISIONS: contract.periods > 2,
            Need.EARLY_EXERCISE: contract.american,
            Need.PROCEEDS: contract.extension.proceeds is not None,
            Need.SECOND_ASSET: contract.extension.second_asset_sign is not None,
            Need.LENDERS_PERIOD: booked.rule is Rule.LENDERS_PERIOD,
            Need.NOTICE: contract.expiries is not None,
            Need.EX_DATES: self.dividends == "spot" or (contract.american and self.dividends is not None),
            Need.COUPONS: contract.cash_flows is not None,
            Need.RANDOM_RATES: self.random_rates,
        }
        return Need(sum(need.value for need, present in has.items() if present))

    @_remembered
    def last_period(self) -> int:
        """That it can come to. A lender's period has no date until it is granted."""
        return max(self.periods - 1, int(Need.LENDERS_PERIOD in self.needs))

    @property
    def decision_ahead(self) -> bool:
        return self.used < self.last_period

    @property
    def has_choice(self) -> bool:
        """A decision is ahead: between its periods, or among its coupons."""
        return self.random_rates if self.declared.on_rates else self.decision_ahead

    @_remembered
    def is_linear(self) -> bool:
        """It never had an option or a decision."""
        return not (self.used or self.needs & (Need.OPTION | Need.DECISION | Need.RANDOM_RATES))

    @property
    def on_second_asset(self) -> bool:
        """All that is left of it is an option on that."""
        return bool(self.used) and Need.SECOND_ASSET in self.needs

    @property
    def spot_column(self) -> str:
        """The spot that its next date looks at."""
        return "asset2_spot" if self.on_second_asset else "spot"

    @property
    def underlying_column(self) -> str:
        return "underlying2" if self.on_second_asset else "underlying"

    def exercise_value(self, contract: Contract, spots: Array) -> Array:
        """At its next date, for those spots, in the money or not."""
        if self.on_second_asset:
            return np.asarray(contract.extension.second_asset_sign) * (spots - contract.strikes[1])
        return contract.exercise_value(0, spots)

    @_remembered
    def dynamics(self) -> type[Model]:
        """Its model, unless only the forwards count. What is held for ever is the asset, and never a future on it."""
        model = MODELS[self.model]
        if not self.is_linear:
            return model if Need.PAYMENTS in self.needs else model.of_one_price()
        return NoVolatilityOnFutures if model.on_futures and not self.declared.perpetual else NoVolatility

    @property
    def on_futures(self) -> bool:
        """Its spot is a futures price."""
        return self.futures or self.dynamics.on_futures

    @property
    def discounts(self) -> bool:
        return self.specimen.payoffs[0] is not Payoff.FUTURE

    @_remembered
    def curves(self) -> tuple[str, ...]:
        """Those that it reads."""
        if self.declared.on_rates:
            return ("rate",)
        reads = (self.discounts or not self.on_futures, not self.on_futures, self.dynamics.vol_curve)
        return () if self.declared.perpetual else tuple(name for name, read in zip(CURVES, reads, strict=True) if read)

    def reads_between_dates(self, curve: str) -> bool:
        """If not, its price is exactly that on any curve with the same averages up to the trade's own dates."""
        model = self.dynamics
        if curve == "vol" and self.futures and Need.PAYMENTS not in self.needs:
            # Earlier tenors are quotes on other contracts, and say nothing of how an option's own one moves.
            return False
        if curve == "vol" and RATE_CORR in self.parameters:
            return True
        by_path = bool(self.needs & (Need.EARLY_EXERCISE | Need.EX_DATES)) or not model.martingale
        return (
            by_path
            or self.notice
            or self.declared.on_rates
            or (curve != "vol" and bool(self.dividends or Need.PAYMENTS in self.needs or model.local_surface))
        )

    @property
    def reads_black_vols(self) -> bool:
        """Its vega is by Black's implied volatilities. A random rate adds to those, but not on a futures price."""
        return reads_black_vols(self.dynamics) and (self.on_futures or not self.random_rates)

    @_remembered
    def term_sheet(self) -> tuple[str, ...]:
        """Its contract's columns. Times come first, and periods that are past need nothing."""
        product = self.declared
        strikes = [period for period in self.ahead if period in product.strikes] or product.strikes[-1:]
        return (
            *(column_of("t", period) for period in self.ahead if not product.perpetual),
            *(column_of("strike", period) for period in strikes),
            *(column_of("fee", period) for period in self.ahead[:-1] if product.has_fee),
            *(product.variant.columns if self.variant and product.variant else ()),
            *product.columns,
        )

    @_remembered
    def parameters(self) -> tuple[Parameter, ...]:
        """Its model's, with those of a random rate."""
        of_rate = (*HullWhite.parameters, *[RATE_CORR] * is_lognormal(MODELS[self.model])) if self.random_rates else ()
        return tuple(dict.fromkeys((*self.dynamics.parameters, *of_rate)))

    @_remembered
    def market_columns(self) -> tuple[str, ...]:
        curves = (column for family in self.curves for column in columns_of(family, self.periods)[self.used :])
        return (
            *["spot"] * (not self.declared.on_rates),
            *curves,
            *(parameter.name for parameter in self.parameters),
            *self.declared.market_columns,
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return self.term_sheet + self.market_columns

    @_remembered
    def solver(self) -> Method:
        return _solvers(self).get(self.method) or METHODS[self.method]

    @property
    def engine(self) -> Engine:
        engine: Engine = import_module(f"extcli.engines.{self.solver.module}").ENGINE
        return engine

    def running_off(self) -> "Route":
        return replace(self, periods=self.used + 1, runs_off=True).after_extensions(self.used)

    def after_extensions(self, used: int) -> "Route":
        ahead = (self.variant or self.notice) and used < self.last_period
        later = replace(self, used=used, variant=self.variant and ahead, notice=self.notice and ahead)
        return replace(later, dividends=None) if later.on_second_asset else later


@cache
def _solvers(route: Route) -> dict[str, Method]:
    """By name, fastest first, whatever the route's own method."""
    product, model, needs = route.declared, route.dynamics, route.needs
    refused = (
        (product.on_company and (route.on_futures or route.dividends))
        or product.on_rates != MODELS[route.model].of_rates
        or (route.on_futures and Need.SECOND_ASSET in needs)
        or (route.random_rates and not (product.takes_random_rates or product.on_rates))
        or (route.futures and (model.local_surface or not model.martingale))
        or (Need.EARLY_EXERCISE in needs and (route.notice or not product.may_be_american))
    )
    solvers: dict[str, Method] = {}
    for method in TABLE:
        if not refused and method.can_take(needs, model):
            solvers.setdefault(method.name, method)
    return solvers


def available_methods(route: Route) -> tuple[str, ...]:
    return tuple(_solvers(route))


def fastest(route: Route) -> Route:
    return replace(route, method=available_methods(route)[0])


def vanilla_route(model: str) -> Route:
    return fastest(Route("vanilla", model, 1))


def chosen_method(route: Route, asked: str) -> str | None:
    """The method that answers a request. Quadrature stands in for a closed form, and the other way round. A linear
    contract leaves a numerical method nothing to do, so its closed form answers any."""
    formulas = CLOSED_FORM.name, QUADRATURE.name
    wanted = METHODS if asked == "auto" or route.is_linear else formulas if asked in formulas else (asked,)
    return next((method for method in available_methods(route) if method in wanted), None)


def later_routes(route: Route) -> Iterator[Route]:
    """By the slower methods that can take over. An exact one's error is rounding, which no grid improves on."""
    methods = available_methods(route)
    for method in () if route.solver.exact else methods[methods.index(route.method) + 1 :]:
        if METHODS[method].takes_over_above is not None:
            yield replace(route, method=method)


def next_route(route: Route) -> Route | None:
    """What `auto` tries after the route's method."""
    return next(later_routes(route), None) if route.automatic else None


def without_simulation(route: Route) -> Route:
    """For boundaries and curves, which simulation does not give."""
    return fastest(route) if route.solver.simulates else route
