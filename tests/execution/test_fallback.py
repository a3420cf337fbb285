"""`auto` moves on where a method misses its tolerance."""

from dataclasses import replace

import numpy as np
import pytest

from extcli.engines.fft import pricing
from tests.books import JUMPS, trades
from tests.sabotage import replace_function
from tests.support import only_row, prices

MERTON = JUMPS | {"model": "merton"}


def spoil_fft(monkeypatch, off_by):
    working = pricing.price

    def rough(problem, accuracy):
        estimate = working(problem, accuracy)
        return replace(estimate, price=estimate.price + off_by, error=estimate.error + off_by)

    replace_function(monkeypatch, pricing, "price", rough)


@pytest.mark.parametrize("off_by", [0.05, np.nan])
def test_the_next_method_takes_over_at_the_same_tolerance(monkeypatch, off_by):
    exact = prices(trades(MERTON))[0]
    spoil_fft(monkeypatch, off_by)
    row = only_row(trades(MERTON), workers=1)
    assert (row["priced_by"], row["status"]) == ("fd", "ok") and row["price"] == pytest.approx(exact, abs=1e-4)
    asked = only_row(trades(MERTON), workers=1, method="fft")
    assert asked["status"] == ("error" if np.isnan(off_by) else "warning")


def test_the_first_answer_stays_where_it_is_the_better(monkeypatch):
    from extcli.engines.fd import pricing as grid

    spoil_fft(monkeypatch, 3e-4)
    working = grid.price
    replace_function(monkeypatch, grid, "price", lambda *given: replace(working(*given), error=np.array([1e-3])))
    row = only_row(trades(MERTON), workers=1)
    assert (row["priced_by"], row["reason_code"]) == ("fft", "tolerance_missed")
