"""The route table as people and scripts read it."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from extcli.contracts.products import PRODUCTS
from extcli.valuation.routes import MODELS, Route, available_methods


def variants(product: str, model: str) -> Iterator[tuple[str, Route]]:
    """The forms of a product that may have methods of their own."""
    declared = PRODUCTS[product]
    plain = Route(product, model, declared.periods[0])
    yield "", plain
    if declared.variant and declared.variant.name:
        yield declared.variant.name, replace(plain, variant=True)
    if declared.periods[-1] > 2:
        yield f"3 to {declared.periods[-1]} periods", replace(plain, periods=3)
    if declared.on_rates:
        yield "a decision ahead", replace(plain, random_rates=True)
    yield "exercise=american", replace(plain, exercise="american")


def route_rows() -> pl.DataFrame:
    rows = [
        (product, variant or None, model, method, rank == 0)
        for product in PRODUCTS
        for model in MODELS
        for variant, route in variants(product, model)
        for rank, method in enumerate(available_methods(route))
    ]
    return pl.DataFrame(rows, schema=["product", "variant", "model", "method", "default"], orient="row")


def route_matrix() -> list[tuple[str, str, str]]:
    """Products with the same methods share their lines, and so do models."""
    by_form: dict[tuple[str, str], dict[str, list[str]]] = {}
    for (product, variant, model), rows in route_rows().group_by("product", "variant", "model", maintain_order=True):
        by_form.setdefault((product, variant), {}).setdefault(", ".join(rows["method"]), []).append(model)
    shared: dict[tuple[str, tuple[tuple[str, str], ...]], list[str]] = {}
    for (product, variant), lines in by_form.items():
        key = variant, tuple((", ".join(models), methods) for methods, models in lines.items())
        shared.setdefault(key, []).append(product)
    return [
        ((f"with {variant}: " if variant else "") + ", ".join(products), models, methods)
        for (variant, pairs), products in shared.items()
        for models, methods in pairs
    ]
