"""Quotes by delta become the smiles that the FX market means by them."""

from math import exp, sqrt

import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.calibration.fitting import FITTED_MODELS, FUTURES_MODELS
from extcli.errors import InputError
from tests.calibration.downloads import calibration
from tests.support import INPUTS, SAMPLES, assert_within, csv_text, prices, reference

SPOT, RATE, FOREIGN, YEARS = 30.0, 0.12, 0.04, 0.75
FORWARD = SPOT * exp((RATE - FOREIGN) * YEARS)
CARRY = {"underlying": "USDMXN", "tenor": "9M", "spot": SPOT, "rate": RATE, "foreign_rate": FOREIGN}
ROW = CARRY | {"atm_vol": 0.16, "rr_25": 0.045, "bf_25": 0.008, "rr_10": 0.09, "bf_10": 0.028}
DELTA_TYPES = {
    "spot": ql.DeltaVolQuote.Spot,
    "forward": ql.DeltaVolQuote.Fwd,
    "spot_adjusted": ql.DeltaVolQuote.PaSpot,
    "forward_adjusted": ql.DeltaVolQuote.PaFwd,
}


def fitted(*rows, model="bs", **options):
    return calibration(pl.DataFrame(rows, infer_schema_length=None), model, as_of=None, **options)


def calculator(delta_type, sign, vol):
    discounts = exp(-RATE * YEARS), exp(-FOREIGN * YEARS)
    return ql.BlackDeltaCalculator(sign, DELTA_TYPES[delta_type], SPOT, *discounts, vol * sqrt(YEARS))


def smile(found):
    return found.market.drop_nulls("strike").select("strike", "vol").to_numpy()


def test_the_reference_book_is_priced_at_its_quoted_volatilities():
    found, book = calibration(reference("fx_quotes"), "bs", as_of=None), reference("fx")
    assert_within(prices(book, market=found.market), book["expected_price"], book["tolerance"])
    assert [one.notes[0].partition(", ")[0] for one in found.summary.underlyings] == [
        "conventions: delta_type spot (1M to 1Y) and forward (2Y)",
        "conventions: delta_type spot_adjusted (1M to 1Y) and forward_adjusted (2Y)",
    ]


def test_a_sheet_in_percent_keeps_its_wings():
    market = extcli.calibrate(INPUTS / "downloads" / "fx_deltas.csv", "bs")
    price = prices(INPUTS / "downloads" / "fx_deltas_book.csv", market=market, as_of="2026-12-21")
    assert price == pytest.approx(0.00555, abs=1e-5)


@pytest.mark.parametrize("delta_type", DELTA_TYPES)
def test_the_strikes_are_quantlib_s(delta_type):
    strikes, vols = smile(fitted(ROW | {"delta_type": delta_type})).T
    assert vols == pytest.approx([0.143, 0.1455, 0.16, 0.1905, 0.233])
    expected = [
        calculator(delta_type, 1 if delta > 0 else -1, vol).strikeFromDelta(delta)
        if delta
        else calculator(delta_type, 1, vol).atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
        for delta, vol in zip((-0.1, -0.25, 0, 0.25, 0.1), vols, strict=True)
    ]
    assert strikes == pytest.approx(expected, rel=1e-8)
    assert smile(fitted(ROW | {"delta_type": delta_type, "atm_type": "forward"}))[2, 0] == pytest.approx(FORWARD)


@pytest.mark.parametrize("delta_type", ["spot", "forward_adjusted"])
def test_a_broker_s_strangles_have_their_prices_on_the_written_market(delta_type):
    found = fitted(ROW, set={"butterfly": "broker", "delta_type": delta_type})
    vols = smile(found)[:, 1]
    assert (vols[3] - vols[1], vols[4] - vols[0], vols[2]) == pytest.approx((0.045, 0.09, 0.16))
    for delta, vol in ((0.25, 0.168), (0.1, 0.188)):
        strikes = {sign: calculator(delta_type, sign, vol).strikeFromDelta(sign * delta) for sign in (1, -1)}
        legs = (ql.blackFormula(sign, strike, FORWARD, vol * sqrt(YEARS)) for sign, strike in strikes.items())
        book = pl.DataFrame({"option_type": ["call", "put"], "strike": strikes.values()})
        paid = prices(book, market=found.market, set={"product": "vanilla", "underlying": "USDMXN", "t1": YEARS})
        assert paid.sum() == pytest.approx(exp(-RATE * YEARS) * sum(legs), rel=1e-7)


@pytest.mark.parametrize("model", [model for model in FITTED_MODELS if model not in ("bates", "kou", "schobel_zhu")])
def test_each_kind_of_model_is_fitted_to_the_sample(model):
    (fit,) = calibration(SAMPLES / "fx" / "quotes.csv", model, as_of=None).summary.underlyings
    assert fit.misses.rms_error < 0.0015
    assert ("written as a future" in " ".join(fit.warnings)) if model in FUTURES_MODELS else not fit.warnings


@pytest.mark.parametrize(
    "sheet",
    [
        "ccy pair,maturity,spot,rd,rf,ATM,25D RR,25D BF\nUSD/MXN,9M,30,12,4,16,4.5,0.8",
        "pair,tenor,spot,rate,foreign_rate,ATM (%),RR25 (%),Fly25 (%)\nUSDMXN,9M,30,0.12,0.04,16,4.5,0.8",
        "pair,tenor,spot,rate,foreign_rate,atm,rr25,bf25\nUSDMXN,0.75,30,12%,4,16%,4.5,0.8\nSource: the desk",
        "pair,tenor,spot,rate,foreign_rate,25P,ATM,25C\nUSDMXN,9M,30,0.12,0.04,0.1455,0.16,0.1905",
        f"pair,tenor,spot,forward,foreign_rate,atm,rr25,bf25\nUSDMXN,9M,30,{FORWARD},4,16,4.5,0.8",
    ],
)
def test_other_headers_and_units_give_the_same_smile(sheet):
    found = calibration(csv_text(sheet), "bs")
    assert smile(found) == pytest.approx(smile(fitted(ROW))[1:4]) and not found.summary.warnings


def test_an_expiry_s_date_beats_its_tenor():
    found = fitted(ROW | {"date": "2026-12-21", "expiry": "2027-09-21"})
    assert found.market["tenor"].drop_nulls().unique().item() == pytest.approx(274 / 365)


def test_the_market_gives_the_spot_and_the_rates():
    quotes = {name: cell for name, cell in ROW.items() if name not in ("spot", "rate", "foreign_rate")}
    assert smile(fitted(quotes, market=pl.DataFrame([CARRY]))) == pytest.approx(smile(fitted(ROW)))
    curves = pl.DataFrame({"underlying": ["USD", "MXN"], "rate": [FOREIGN, RATE]})
    outright = pl.DataFrame([CARRY | {"forward": FORWARD}]).drop("foreign_rate")
    for market in (curves, outright):
        found = fitted(quotes | {"spot": SPOT}, market=market)
        assert smile(found) == pytest.approx(smile(fitted(ROW))) and not found.summary.warnings
    with pytest.raises(InputError, match="no foreign_rate; give --set foreign_rate="):
        fitted(quotes, set={"spot": SPOT, "rate": RATE})


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ({"bf_10": None}, "needs both rr_10 and bf_10"),
        ({"rr_25": 0.16, "bf_25": -0.09}, "25 delta put a volatility of -1.00%"),
        ({"tenor": "soon"}, "tenor is 'soon'"),
        ({"atm_vol": None}, "atm_vol is empty"),
        ({"tenor": "30Y", "atm_vol": 0.5}, "no 25 delta call exists"),
    ],
)
def test_a_tenor_that_cannot_be_used_is_named_in_the_market(cells, fault):
    found = fitted(ROW, ROW | {"tenor": "1Y"} | cells)
    assert fault in found.summary.warnings[0] and found.fit["used"].to_list() == [True] * 5 + [False]
    assert "the surface lacks the quotes for" in found.market["fit_warning"][0]


def test_wings_that_are_not_read_and_names_that_are_no_pair_are_told():
    assert "leaves out rr_15" in fitted(ROW | {"rr_15": 0.07}).market["fit_warning"][0]
    with pytest.raises(InputError, match="--set delta_type=spot"):
        fitted(ROW | {"underlying": "peso"})
    assert not fitted(ROW | {"underlying": "peso"}, set={"delta_type": "spot"}).summary.warnings
