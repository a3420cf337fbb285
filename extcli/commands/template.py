"""`template`: a trade to start from. Its columns are those that its route reads."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from extcli.contracts.products import PRODUCTS
from extcli.engines.method import Need
from extcli.errors import UsageError
from extcli.files.headers import choice_of
from extcli.files.spelling.guesses import guess
from extcli.schema.inputs import TRADE_FIELDS
from extcli.valuation.routes import MODELS, Route, available_methods

_UNDERLYING = "ACME"
_EXAMPLES: dict[str, Any] = {
    "option_type": "call",
    "outer_type": "call",
    "strike": 100,
    "strike2": 105,
    "t1": 0.5,
    "t2": 1,
    "fee": 1,
    "payout": 0.03,
    "share": 0.3,
    "recovery": 0.6,
    "frequency": "1M",
    "spot": 100,
    "rate": 0.04,
    "vol": 0.25,
    "asset2_spot": 100,
    "asset2_vol": 0.3,
    "asset_corr": 0.5,
    "v0": 0.0625,
    "kappa": 1.5,
    "theta": 0.06,
    "vol_of_vol": 0.4,
    "rho": -0.6,
    "jump_intensity": 0.5,
    "jump_mean": -0.1,
    "jump_vol": 0.15,
    "long_run_spot": 100,
    "jump_up_probability": 0.4,
    "jump_up_mean": 0.08,
    "jump_down_mean": 0.12,
    "short_vol": 0.3,
    "long_vol": 0.15,
}
"""For the columns that need a value. A parameter that is not here gets its usual size."""
_OWN_EXAMPLES: dict[str, dict[str, Any]] = {
    "compound": {"fee": 5},
    "extendible_bond": {"strike": 80, "strike2": 85},
    "flexible": {"strike": 90},
    "hull_white": {"t1": 2, "start": 0, "maturity": 10, "extension": "1Y", "frequency": "6M", "coupon": 0.042}
    | {"extended_by": "counterparty", "fixed_leg": "receive", "rate_vol": 0.01, "rate_reversion": 0.03, "spread": 0},
    "schobel_zhu": {"theta": 0.25, "vol_of_vol": 0.2},
    "mean_reverting": {"kappa": 0.01},
    "schwartz_smith": {"rho": 0.3},
}
"""By product or model, where a column means something else there."""


def _chosen(column: str, word: str) -> str:
    declared = TRADE_FIELDS[column]
    if (choice := choice_of(declared, str(word))) is None:
        said = (f"the {column} is '{word}'; expected {declared.accepted}", guess(declared, str(word), TRADE_FIELDS))
        raise UsageError(". ".join(filter(None, said)))
    return choice


def routes_of(product: str) -> dict[str, Route]:
    """A new trade's, by each model that can price it, the usual one first."""
    periods, on_rates = PRODUCTS[product].periods[0], PRODUCTS[product].on_rates
    routes = (
        Route(product, name, periods, futures=model.by_contract, random_rates=on_rates)
        for name, model in MODELS.items()
    )
    return {route.model: route for route in routes if available_methods(route)}


class Example:
    """One trade of a product under a model."""

    def __init__(self, product: str, model: str | None = None) -> None:
        routes = routes_of(product := _chosen("product", product))
        model = next(iter(routes)) if model is None else _chosen("model", model)
        if model not in routes:
            raise UsageError(f"{product} is not priced under {model}; expected one of {', '.join(routes)}")
        self.route = routes[model]

    @property
    def market(self) -> pl.DataFrame | None:
        """For a model that reads a surface or a curve of futures, which a trade's row cannot hold."""
        if self.route.dynamics.local_surface:
            points = {"tenor": ["6M"] * 3 + ["1Y"] * 3, "strike": [80, 100, 120] * 2}
            return pl.DataFrame({"underlying": _UNDERLYING, **points, "local_vol": [0.32, 0.25, 0.21, 0.3, 0.25, 0.22]})
        if self.route.dynamics.by_contract:
            curve = {"tenor": ["3M", "6M", "9M", "1Y", "15M"], "future": [100.0, 99.0, 98.2, 97.6, 97.2]}
            return pl.DataFrame({"underlying": _UNDERLYING, **curve})
        return None

    def _cells(self) -> Iterator[tuple[str, Any]]:
        """None for a column that may be left out."""
        route, product = self.route, self.route.declared
        sizes = {one.name: one.scale for one in (*route.dynamics.parameters, *product.parameters)}
        examples = sizes | _EXAMPLES | _OWN_EXAMPLES.get(route.product, {}) | _OWN_EXAMPLES.get(route.model, {})
        yield from {"trade_id": "EXAMPLE", "product": route.product, "quantity": 1}.items()
        for column in sorted(route.term_sheet, key=list(TRADE_FIELDS).index):
            yield column, examples.get(column, TRADE_FIELDS[column].default)
        of_payments = ("frequency", "start") * bool(route.needs & (Need.PAYMENTS | Need.COUPONS))
        yield from ((column, examples.get(column)) for column in (*of_payments, *product.schedule_columns))
        yield from dict.fromkeys((*(product.variant.columns if product.variant else ()), "currency")).items()
        yield from {"exercise": None}.items() if product.may_be_american else ()
        yield from {"underlying": None if self.market is None else _UNDERLYING, "model": route.model}.items()
        for column in route.market_columns:
            is_quoted = column == "spot" and route.dynamics.by_contract
            if not (is_quoted or TRADE_FIELDS[column].follows):
                yield column, examples.get(column, TRADE_FIELDS[column].default)

    @property
    def cells(self) -> dict[str, Any]:
        return {column: cell for column, cell in self._cells() if cell is not None}

    @property
    def optional(self) -> list[str]:
        return [column for column, cell in self._cells() if cell is None]


def template(product: str, model: str | None = None, *, market: bool = False) -> pl.DataFrame:
    """One trade with every column that the product needs under the model, which `price` takes as it is.

    `local_vol` and `schwartz_smith` also read a surface or a curve. With `market`, that is returned in place of the
    trade, for `market=`.
    """
    example = Example(product, model)
    if not market:
        return pl.DataFrame([example.cells])
    if example.market is None:
        raise UsageError(f"no market is needed under {example.route.model}: the trade's row has every input")
    return example.market
