"""The route table: which method prices which product under which model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from types import ModuleType

from extcli.contracts.american_dividend import AMERICAN_DIVIDEND
from extcli.contracts.compound import COMPOUND
from extcli.contracts.debt import EXTENDIBLE_BOND, FLEXIBLE, SHARED_EQUITY_MORTGAGE
from extcli.contracts.external import EXTERNAL
from extcli.contracts.options import HOLDER, VANILLA, WRITER, WRITER_ITM
from extcli.contracts.swap import EXTENDIBLE_SWAP
from extcli.conventions.periods import MOST_PERIODS
from extcli.engines.boundary import BOUNDARY
from extcli.engines.closed_form import CLOSED_FORM
from extcli.engines.dupire import DUPIRE
from extcli.engines.fd import FD
from extcli.engines.fft import FFT, FFT_VANILLAS
from extcli.engines.mc import MC
from extcli.engines.method import Method
from extcli.engines.quadrature import QUADRATURE
from extcli.engines.swap import SWAP_CLOSED_FORM, SWAP_FFT
from extcli.models.black76 import Black76
from extcli.models.dynamics import (
    FourierModel,
    JointLaw,
    LognormalModel,
    PdeModel,
    SimulatedModel,
    StateGrid,
    implements,
)
from extcli.models.heston import Bates, Heston
from extcli.models.kou import Kou
from extcli.models.local_vol import LocalVolatility
from extcli.models.lognormal import BlackScholes, Merton
from extcli.models.mean_reverting import MeanReverting
from extcli.models.model import Model
from extcli.models.schobel_zhu import SchobelZhu

PRODUCTS = {
    "vanilla": VANILLA,
    "holder": HOLDER,
    "writer": WRITER,
    "writer_itm": WRITER_ITM,
    "compound": COMPOUND,
    "external": EXTERNAL,
    "american_dividend": AMERICAN_DIVIDEND,
    "extendible_bond": EXTENDIBLE_BOND,
    "shared_equity_mortgage": SHARED_EQUITY_MORTGAGE,
    "flexible": FLEXIBLE,
    "extendible_swap": EXTENDIBLE_SWAP,
}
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
}
DIVIDEND_MODELS = ("escrowed", "spot")


METHODS = {
    "closed_form": CLOSED_FORM,
    "quadrature": QUADRATURE,
    "fft": FFT,
    "fd": FD,
    "mc": MC,
    "boundary": BOUNDARY,
}
METHOD_CODES = {name: code for code, name in enumerate(METHODS)}
"""How `priced_by` travels among the numbers."""


@dataclass(frozen=True)
class Line:
    method: str
    products: tuple[str, ...]
    takes: Callable[[type[Model]], bool]
    periods: int = 2
    exercise: tuple[str, ...] = ("european",)
    fee_dilutes: tuple[bool, ...] = (False, True)
    """Whether a warrant's fee raises the firm's value, which leaves no closed form."""
    dividends: tuple[str | None, ...] = (None, *DIVIDEND_MODELS)
    solver: Method | None = None
    """A form of the method that is made for these trades."""

    def fits(self, route: "Route") -> bool:
        return (
            route.product in self.products
            and self.takes(MODELS[route.model])
            and route.periods - route.used <= self.periods
            and route.exercise in self.exercise
            and route.fee_dilutes in self.fee_dilutes
            and route.dividends in self.dividends
        )


_LOGNORMAL_ONLY = ("external", "flexible")
_AMERICAN = ("vanilla", "holder", "writer", "american_dividend")
_ANY_MODEL = tuple(name for name in PRODUCTS if name not in _LOGNORMAL_ONLY)
_SWAP = ("extendible_swap",)
_OPTIONS = tuple(name for name in _ANY_MODEL if name not in _SWAP)
_NO_DROPS = (None, "escrowed")
# The analytic Greeks know nothing of an escrow, which rates and time move too.
_ESCROWED = replace(CLOSED_FORM, analytic_greeks=False, bumps_together=True, bump=0.001)


def _lognormal(model: type[Model]) -> bool:
    return implements(model, LognormalModel)


def _martingale(model: type[Model]) -> bool:
    return model.martingale


def _local(model: type[Model]) -> bool:
    return model.local_surface


def _fourier(model: type[Model]) -> bool:
    return implements(model, FourierModel)


def _fourier_with_one_factor(model: type[Model]) -> bool:
    return _fourier(model) and not model.stochastic_vol


def _fourier_with_joint_law(model: type[Model]) -> bool:
    return _fourier(model) and implements(model, JointLaw)


def _pde(model: type[Model]) -> bool:
    return implements(model, PdeModel) and (not model.stochastic_vol or implements(model, StateGrid))


def _simulated(model: type[Model]) -> bool:
    return _pde(model) and implements(model, SimulatedModel)


# Fastest first: `auto` takes the first line that fits.
TABLE = (
    Line("closed_form", (*_OPTIONS, "external"), _lognormal, fee_dilutes=(False,), dividends=(None,)),
    Line(
        "closed_form",
        (*_OPTIONS, "external"),
        _lognormal,
        fee_dilutes=(False,),
        dividends=("escrowed",),
        solver=_ESCROWED,
    ),
    Line("closed_form", _SWAP, _lognormal, dividends=_NO_DROPS, solver=SWAP_CLOSED_FORM),
    Line("closed_form", _SWAP, _martingale, 1, dividends=_NO_DROPS, solver=SWAP_CLOSED_FORM),
    Line("quadrature", ("holder",), _lognormal, fee_dilutes=(True,), dividends=_NO_DROPS),
    Line("quadrature", ("flexible",), _lognormal),
    Line("fft", ("vanilla",), _fourier, dividends=_NO_DROPS, solver=FFT_VANILLAS),
    Line("fft", _SWAP, _fourier, dividends=_NO_DROPS, solver=SWAP_FFT),
    Line("fft", _ANY_MODEL, _fourier_with_one_factor, MOST_PERIODS),
    Line("fft", _OPTIONS, _fourier_with_joint_law, dividends=_NO_DROPS),
    Line("fd", ("vanilla",), _local, dividends=_NO_DROPS, solver=DUPIRE),
    Line("fd", _ANY_MODEL, _pde, MOST_PERIODS),
    Line("boundary", _AMERICAN, _lognormal, 1, ("american",), dividends=(None,)),
    Line("fd", _AMERICAN, _pde, MOST_PERIODS, ("american",)),
    Line("mc", _ANY_MODEL, _simulated, MOST_PERIODS),
    Line("mc", _LOGNORMAL_ONLY, _lognormal, dividends=_NO_DROPS),
    Line("mc", _AMERICAN, _simulated, MOST_PERIODS, ("american",)),
)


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
    fee_dilutes: bool = False
    method: str = "auto"
    automatic: bool = False
    """The method was left to us, so a later one may take over the rows on which it misses its tolerance."""
    dividends: str | None = None
    """The dividend model, where a cash dividend goes ex in the trade's life."""
    triggered: bool = False
    """A swap that the spot extends, and not a choice."""

    @property
    def reads_whole_curves(self) -> bool:
        """The price depends on rates and yields between the trade's dates too."""
        return self.dividends is not None or PRODUCTS[self.product].delivers or MODELS[self.model].local_surface

    @property
    def decision_ahead(self) -> bool:
        return self.product != "vanilla" and (self.used == 0 or self.used < self.periods - 1)

    @property
    def solver(self) -> Method:
        return _special_solver(self) or METHODS[self.method]

    @property
    def engine(self) -> ModuleType:
        return import_module(self.solver.engine)


@cache
def _special_solver(route: Route) -> Method | None:
    return next((line.solver for line in TABLE if line.method == route.method and line.fits(route)), None)


@cache
def available_methods(route: Route) -> tuple[str, ...]:
    """Fastest first, whatever the route's own method."""
    on_futures = MODELS[route.model].on_futures
    if (PRODUCTS[route.product].on_company and (on_futures or route.dividends)) or (
        on_futures and route.product == "external"
    ):
        return ()
    return tuple(dict.fromkeys(line.method for line in TABLE if line.fits(route)))


def chosen_method(route: Route, asked: str) -> str | None:
    """The method that answers a request. Quadrature stands in for a closed form, and the other way round."""
    wanted = {"closed_form", "quadrature"} if asked in ("closed_form", "quadrature") else {asked}
    return next((method for method in available_methods(route) if asked == "auto" or method in wanted), None)


def next_route(route: Route) -> Route | None:
    """What `auto` tries after the route's method. A closed form's error is rounding, which no grid improves on."""
    methods = available_methods(route)
    later = methods[methods.index(route.method) + 1 :] if route.automatic and route.method != "closed_form" else ()
    return next((replace(route, method=one) for one in later if METHODS[one].takes_over_above is not None), None)


def without_simulation(route: Route) -> Route:
    """For boundaries and curves, which simulation does not give: the fastest method in the place of `mc`."""
    return replace(route, method=available_methods(route)[0]) if route.method == "mc" else route


def why_unavailable(route: Route) -> tuple[str, str]:
    """The column to blame when no method answers, and what is available instead."""
    periods = route.periods - route.used
    if methods := available_methods(route):
        several = f" over {periods} periods" if periods > 2 else ""
        what = f"{route.product} ({route.exercise}) under {route.model}{several}"
        what += f" with {route.dividends} cash dividends" if route.dividends else ""
        return "method", f"{what} is priced by {', '.join(methods)}"

    if route.dividends and available_methods(replace(route, dividends=None)):
        if available_methods(replace(route, dividends="escrowed")):
            return "dividend_model", f"{route.product} takes cash dividends only as escrowed"
        return "underlying", f"it has cash dividends, which {route.product} does not take"

    def models_for(wanted: Route) -> list[str]:
        return [model for model in MODELS if available_methods(replace(wanted, model=model))]

    plain = Route(route.product, route.model, PRODUCTS[route.product].periods[0])
    if not available_methods(plain):
        return "model", f"{route.product} is priced under {', '.join(models_for(plain))} only"
    if models := models_for(route):
        what = f"{route.product} ({route.exercise})" + (f" over {periods} periods" if periods > 2 else "")
        return "model", f"no method prices {what} under {route.model}; it is priced under {', '.join(models)}"
    products = (product for line in TABLE if route.exercise in line.exercise for product in line.products)
    return "exercise", f"{route.product} is european only; {route.exercise} is for {', '.join(dict.fromkeys(products))}"
