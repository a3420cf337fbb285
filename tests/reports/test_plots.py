"""A trade's picture, against what `price` and `greeks` say of it."""

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.commands.plot import find_trade
from extcli.execution.options import Options
from extcli.reports.plots.by_spot import trade_chart
from tests.support import END_OF_DAY, SAMPLES, reference

CALL = {"product": "holder", "option_type": "call", "spot": 100, "strike": 100, "t1": 0.5, "strike2": 105, "t2": 1}
CALL |= {"fee": 1, "rate": 0.04, "vol": 0.25}
HESTON = {"model": "heston", "vol": None, "v0": 0.04, "kappa": 2, "theta": 0.05, "vol_of_vol": 0.5, "rho": -0.7}
SKEW = [
    {"underlying": "S", "model": "local_vol", "tenor": tenor, "strike": strike, "local_vol": 2.5 / strike**0.5}
    for tenor in ("0.5", "2")
    for strike in (50, 80, 100, 120, 200)
]
MARKETS = {"STOCK0": reference("dividends_market"), "S": pl.DataFrame(SKEW)}
TRADES = {trade["trade_id"]: trade for trade in pl.read_csv(SAMPLES / "contracts.csv").rows(named=True)} | {
    name: CALL | changes
    for name, changes in {
        "heston": HESTON,
        "never extended": HESTON | {"fee": 50},
        "writer under heston": HESTON | {"product": "writer", "fee": None},
        "escrowed": {"underlying": "STOCK0"},
        "local_vol": {"underlying": "S", "vol": None},
        "counterparty": {"product": "extendible_swap", "frequency": 0.25, "extended_by": "counterparty"},
        "trigger": {"product": "extendible_swap", "frequency": 0.25, "extended_by": "below", "trigger": 90, "fee": 0},
    }.items()
}
BY_RULE = {"LEASE", "DISTRESSED", "SWITCH", "REFINERY", "writer under heston", "trigger"}


def chart_of(trade, **options):
    settings = Options(workers=1, **options)
    return trade_chart(find_trade([trade], None, settings), settings.settings)


@pytest.mark.parametrize("name", TRADES)
def test_each_panel_agrees_with_the_trades_numbers(name):
    trade, options = TRADES[name], {"market": MARKETS.get(TRADES[name].get("underlying"))}
    decision, price, delta, *boundary = panels = chart_of(trade, **options).panels
    assert len(boundary) == (name == "heston")
    assert all(panel.lines and all(np.isfinite(line).sum() > 5 for line in panel.lines.values()) for panel in panels)
    today = extcli.greeks([trade], main_only=True, workers=1, **options)
    for panel, column in ((price, "price"), (delta, "delta")):
        assert np.interp(trade["spot"], panel.x, panel.lines[column]) == pytest.approx(today[column][0], rel=0.01)
    # The shading comes from the engine's regions, and the lines from prices at the decision date.
    best = np.max(list(decision.lines.values()), axis=0)
    for low, high, action in decision.visible_bands:
        inside = (decision.x > low * 1.002) & (decision.x < high * 0.998)
        assert action in decision.lines
        assert name in BY_RULE or np.allclose(decision.lines[action][inside], best[inside])


def test_the_picture_names_the_side_strikes_and_dates(tmp_path):
    monday = {"market": END_OF_DAY / "market_2026-12-21.csv", "as_of": "2026-12-21"}
    figure = extcli.plot(END_OF_DAY / "book_2026-12-21.csv", "A-102", tmp_path / "trade.svg", **monday)
    assert figure.get_suptitle() == "A-102: short 400 holder put on ACME, under bs"
    assert "strike 102 to 2026-12-21, then strike 103 to 2027-06-21 for a fee of 1" in figure.get_supxlabel()
    assert "<svg" in (tmp_path / "trade.svg").read_text()


def test_a_jump_in_the_price_is_no_spike_in_delta():
    delta = chart_of(CALL | {"product": "writer", "fee": None, "t1": 0}).panels[2].lines["delta"]
    assert np.nanmin(delta) > 0 and np.nanmax(delta) == pytest.approx(1)


def test_an_extended_external_option_is_drawn_against_its_own_asset():
    price, _ = chart_of(TRADES["SWITCH"] | {"lifecycle": "extended", "t1": -0.1}).panels
    assert price.marks == {"today's spot": 50} and np.all(np.diff(price.lines["price"]) > 0)


def test_users_text_is_not_taken_for_mathematics(tmp_path):
    extcli.plot([CALL | {"trade_id": r"$\bad{$", "currency": "$_^$"}], output=tmp_path / "trade.png")
    assert (tmp_path / "trade.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("trades", "words"),
    [([CALL, CALL], "has 2 trades"), ([CALL | {"lifecycle": "expired"}], "has ended"), ([CALL | {"vol": -1}], "vol")],
)
def test_what_cannot_be_drawn_is_said(trades, words):
    with pytest.raises(extcli.InputError, match=words):
        extcli.plot(trades)
