"""Why no method answers a route, in words."""

from dataclasses import replace

from extcli.contracts.products import PRODUCTS
from extcli.engines.method import Need
from extcli.valuation.routes import MODELS, Route, available_methods

KNOWN_RATES = "give the trade rate_vol=0 to take the rate as known"


def _why_no_random_rates(route: Route) -> str:
    """For a route that is priced with known rates."""
    products = ", ".join(name for name, product in PRODUCTS.items() if product.takes_random_rates)
    models = ", ".join(model for model in MODELS if available_methods(Route("vanilla", model, 1, random_rates=True)))
    limits = {
        f"for {products} only": not route.declared.takes_random_rates,
        "for european exercise only": Need.EARLY_EXERCISE in route.needs,
        "over two periods at most": Need.SEVERAL_DECISIONS in route.needs,
        "without notice only": Need.NOTICE in route.needs,
        "with dividend_model=escrowed only": Need.EX_DATES in route.needs,
    }
    limit = next((text for text, is_broken in limits.items() if is_broken), f"under {models} only")
    return f"a random rate is priced {limit}; {KNOWN_RATES}"


def why_unavailable(route: Route) -> tuple[str, str]:
    """The column to blame when no method answers, and what is available instead."""
    periods = len(route.ahead)
    if methods := available_methods(route):
        several = f" over {periods} periods" if periods > 2 else ""
        what = f"{route.product} ({route.exercise}) under {route.model}{several}"
        what += f" with {route.dividends} cash dividends" if route.dividends else ""
        what += " with rate_vol" * (route.random_rates and not route.declared.on_rates)
        return "method", f"{what} is priced by {', '.join(methods)}"
    if route.random_rates and not route.declared.on_rates:
        known = replace(route, random_rates=False)
        return ("rate_vol", _why_no_random_rates(route)) if available_methods(known) else why_unavailable(known)
    if route.dividends and available_methods(replace(route, dividends=None)):
        if available_methods(replace(route, dividends="escrowed")):
            return "dividend_model", f"{route.product} takes cash dividends only as escrowed"
        return "underlying", f"it has cash dividends, which {route.product} does not take"

    def models_for(wanted: Route) -> list[str]:
        return [model for model in MODELS if available_methods(replace(wanted, model=model))]

    plain = Route(route.product, route.model, route.declared.periods[0])
    if not available_methods(plain):
        return "model", f"{route.product} is priced under {', '.join(models_for(plain))} only"
    if route.notice and route.declared.may_be_american and route.exercise == "american":
        return "exercise", "notice is priced for european options only; empty the notice, or --ignore it"
    if route.futures and not models_for(replace(plain, futures=True)):
        return "underlying", f"it has a futures curve, and {route.product} cannot be on a futures price"
    if models := models_for(route):
        what = f"{route.product} ({route.exercise})" + (f" over {periods} periods" if periods > 2 else "")
        what += " on futures" * route.futures
        return "model", f"no method prices {what} under {route.model}; it is priced under {', '.join(models)}"
    products = (name for name, product in PRODUCTS.items() if product.may_be_american)
    return "exercise", f"{route.product} is european only; {route.exercise} is for {', '.join(products)}"
