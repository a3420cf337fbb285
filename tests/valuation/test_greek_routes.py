"""What each engine gets by differentiating, against bumps. The routes come from the table, so a new engine is tried."""

from dataclasses import replace
from importlib import import_module
from itertools import product as combinations

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.contracts.products import PRODUCTS
from extcli.engines.method import Engine
from extcli.risk import greeks
from extcli.risk.bumping import greeks_of
from extcli.valuation.routes import MODELS, Route, available_methods
from tests.books import HEDGES, MARKETS, WITH_OPTIONS, random_book
from tests.support import assert_within

_TENORS = [0.05, 0.3, 0.8, 1.5, 2.5, 5.0]
_CURVES = {
    "rate": np.linspace(0.02, 0.05, 6),
    "dividend": np.linspace(0.02, 0.005, 6),
    "vol": np.linspace(0.3, 0.25, 6),
}
_DIVIDENDS = {"tenor": [0.02, 0.45, 0.95, 1.45, 1.95, 2.45, 2.95], "cash_dividend": [0.5, 1, 1.5, 1, 2, 1, 1.5]}
_OF_ASSETS = [name for name, model in MODELS.items() if not model.of_rates]
_SECOND_ORDER = ("vanna", "volga")
_WIDEST = 0.03
"""Of a Greek's size, for the errors. Wider ones would let anything agree."""


def _specimens():
    """For each engine that differentiates: routes among which each model, product, exercise, number of periods and
    dividend model that it takes comes once. Each route brings as many new ones as it can."""
    kinds = combinations((*WITH_OPTIONS, *HEDGES), _OF_ASSETS, ("european", "american"), (None, "escrowed", "spot"))
    by_engine = {}
    for product, model, exercise, dividends in kinds:
        for periods in PRODUCTS[product].periods[:2]:
            route = Route(product, model, periods, exercise=exercise, dividends=dividends)
            is_sound = not (dividends and MODELS[model].on_futures)
            is_sound &= exercise == "european" or PRODUCTS[product].may_be_american
            for method in available_methods(route) if is_sound else ():
                if (solved := replace(route, method=method)).engine.sensitivities is not Engine.sensitivities:
                    by_engine.setdefault(solved.solver.module, []).append(solved)

    def traits(route):
        return {route.product, route.dynamics, route.periods, (route.exercise, route.dividends)}

    for module, routes in by_engine.items():
        unseen = set().union(*map(traits, routes))
        while unseen:
            route = max(routes, key=lambda one: len(traits(one) & unseen))
            unseen -= traits(route)
            name = module, route.product, route.model, route.periods, route.exercise, route.dividends
            yield pytest.param(route, id="-".join(map(str, filter(None, name))))


def book_and_market(route, count, seed=3):
    """The last half of the trades read sloped curves, and the others flat cells of their own."""
    book = random_book(count, route.product, route.model, seed, max(route.periods, 2))
    curves = [name for name in route.curves if name in book.columns]
    market = pl.DataFrame({"tenor": _TENORS} | {name: _CURVES[name] for name in curves})
    if route.dividends:
        market = pl.concat([market, pl.DataFrame(_DIVIDENDS)], how="diagonal")
        book = book.with_columns(dividend_model=pl.lit(route.dividends))
    if route.model in MARKETS and "underlying" in book.columns:
        market = pl.concat([market, MARKETS[route.model].drop("underlying")], how="diagonal")
    is_flat = pl.int_range(count) < count // 2
    book = book.with_columns(pl.when(is_flat).then(name).alias(name) for name in curves)
    named = {"underlying": pl.lit("U")}
    return book.with_columns(exercise=pl.lit(route.exercise), **named), market.with_columns(**named)


def by_bumps(monkeypatch, book, **options):
    with monkeypatch.context() as patch:
        patch.setattr(greeks, "_by_engine", greeks._by_bumps)
        return extcli.greeks(book, workers=1, **options)


def assert_as_bumped(own, bumped, widest=_WIDEST):
    """Within their errors, but for rounding."""
    assert_within(own["price"], bumped["price"], own["error_estimate"] + bumped["error_estimate"])
    for name in (name.removesuffix("_error") for name in own.columns if name.endswith("_error")):
        if bumped[name].null_count() < len(own):
            errors = [results[f"{name}_error"].fill_null(0).to_numpy() for results in (own, bumped)]
            size = bumped[name].abs().max()
            assert_within(own[name], bumped[name], 2 * sum(errors) + 1e-7 * size + 1e-10)
            assert name in _SECOND_ORDER or errors[0].max() <= widest * size + 3 * errors[1].max(), name


@pytest.mark.parametrize("route", list(_specimens()))
def test_an_engines_own_greeks_are_those_of_bumps(route, monkeypatch):
    is_quick = route.solver.bumps_together
    book, market = book_and_market(route, 8 if is_quick else 2)
    options = {"market": market, "method": route.method, "main_only": route.solver.seconds > 2e-3, "paths": 2000}
    module, answers = import_module(f"extcli.engines.{route.solver.module}"), []

    def noted(*arguments, differentiate=module.ENGINE.sensitivities):
        answers.append(differentiate(*arguments))
        return answers[-1]

    if not is_quick:
        # Both sides would bump these two, which takes most of the time.
        monkeypatch.setattr(
            greeks, "greeks_of", lambda *asked: [name for name in greeks_of(*asked) if name not in _SECOND_ORDER]
        )
    monkeypatch.setattr(module, "ENGINE", replace(module.ENGINE, sensitivities=noted))
    own = extcli.greeks(book, workers=1, **options)
    is_valued = own["status"] != "error"
    assert is_valued.any() and set(own.filter(~is_valued)["reason_code"]) <= {"no_method"}, own["message"].to_list()
    if any(answers):
        assert_as_bumped(own.filter(is_valued), by_bumps(monkeypatch, book, **options).filter(is_valued))
