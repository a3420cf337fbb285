"""What other products, more periods and Greeks cost."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import extcli
from benchmarks.measuring import Row, best_seconds
from extcli.contracts.products import PRODUCTS
from extcli.valuation.routes import Route, available_methods
from tests.books import random_book

_TRADES = 300_000


def measure(folder: Path) -> Iterator[Row]:
    names = [
        name
        for name, product in PRODUCTS.items()
        if "closed_form" in available_methods(route := Route(name, "bs", product.periods[0])) and not route.is_linear
    ]
    books = {name: random_book(_TRADES, name) for name in names}
    books["holder"] = books["holder"].with_columns(option_type=books["holder"]["option_type"].replace("put", "call"))
    seconds = dict(zip(books, best_seconds(*(partial(extcli.price, book) for book in books.values())), strict=True))
    ratios = {name: time / seconds["holder"] for name, time in seconds.items() if name != "holder"}
    listed = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
    yield Row("The dearest closed-form product over a holder call", max(ratios.values()), listed)

    two, twelve = best_seconds(
        *(partial(extcli.price, random_book(100, periods=n), method="fft", workers=1) for n in (2, 12))
    )
    yield Row("12 periods over 2, by fft", twelve / two, f"{10 * twelve:.1f} ms, {10 * two:.1f} ms a trade")

    for label, book, workers in (
        ("closed form", books["holder"], None),
        ("fft, Heston", random_book(60, model="heston"), 1),
    ):
        works = (
            partial(work, book, workers=workers)
            for work in (extcli.price, partial(extcli.greeks, main_only=True), extcli.greeks)
        )
        price, main, every = best_seconds(*works)
        yield Row(
            f"The six main Greeks over the price, {label}",
            main / price,
            f"all Greeks {every / price:.1f}",
        )
