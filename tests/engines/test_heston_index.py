"""`fft` at Heston parameters like those fitted to equity indices, far from the Feller condition."""

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.engines.fft import planning
from tests.books import HESTON, random_book, trades
from tests.support import assert_within, reference, valued


def index_book(count, product, seed):
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    t1 = spread(0.05, 3)
    variance = {
        "v0": spread(0.005, 0.2),
        "theta": spread(0.02, 0.1),
        "kappa": spread(0.4, 6),
        "rho": -spread(0.6, 0.93),
    }
    book = random_book(count, product, "heston", seed)
    return book.with_columns(t1=t1, t2=t1 + spread(0.05, 2), vol_of_vol=spread(1.5, 4), **variance)


def test_the_reference_book_meets_each_tolerance():
    results = valued(reference("heston_index"))
    assert (results["priced_by"] == "fft").all()
    assert_within(results["price"], results["expected_price"], results["tolerance"])


@pytest.mark.parametrize(("product", "count"), [("holder", 10), ("writer", 3)])
def test_the_estimate_covers_a_run_on_other_and_finer_nodes(monkeypatch, product, count):
    book = index_book(count, product, seed=1)
    results = valued(book, method="fft", workers=1)
    monkeypatch.setattr(planning, "_MOST_FIRST_NODES", 21_000)
    monkeypatch.setattr(planning, "_FIRST_SPACING", 0.2)
    finer = extcli.price(book, method="fft", tolerance=2e-7, workers=1)
    assert_within(results["price"], finer["price"], results["error_estimate"] + finer["error_estimate"])


def test_the_mass_at_zero_variance_is_valued_at_zero_variance():
    """A put that is free to extend at its own strike, with no rates, is always extended: it is the longer put."""
    sticky = HESTON | {"v0": 0.02, "theta": 0.09, "kappa": 0.5, "vol_of_vol": 3.3, "rho": -0.6}
    book = trades(sticky | {"option_type": "put", "strike2": 100.0, "t1": 2.4, "t2": 3.9, "fee": 0.0, "rate": 0.0})
    longer = book.with_columns(product=pl.lit("vanilla"), t1="t2").drop("t2", "strike2", "fee")
    results = valued(book, method="fft")
    assert_within(results["price"], valued(longer, method="fft")["price"], results["error_estimate"])
