"""`curve` on interest rates as treasuries, central banks and vendors publish them."""

import json
import math
from datetime import date

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.errors import InputError, UsageError
from tests.support import INPUTS, csv_text, run, table_of, valued, workbook

pytestmark = pytest.mark.filterwarnings("error")
FILES, TODAY = INPUTS / "rates", date(2026, 12, 21)
QUOTES = {"1W": 4.3, "1M": 4.28, "3M": 4.2, "6M": 4.05, "1Y": 3.85, "18M": 3.7, "2Y": 3.62, "5Y": 3.7, "30Y": 4.4}
LAYOUTS = {
    "series codes": "observation_date,DGS3MO,DGS6MO,DGS1,DGS10\n2026-12-18,1,1,1,1\n2026-12-21,3.1,.,3.5,3.9",
    "long": "KEY,FREQ,CURRENCY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE\n"
    + "".join(f"YC.B.SR_{t},B,EUR,SR_{t},2026-12-21,{r}\n" for t, r in (("10Y", 3.9), ("1Y", 3.5), ("3M", 3.1))),
    "years across": "Spot curve\n\nyears:,0.25,1.00,10.00\n18 Dec 26,1,1,1\n21 Dec 26,3.1,3.5,3.9\nSource: the bank,,,",
    "months across": "months:,3,12,120\n21 Dec 26,3.1,3.5,3.9",
    "hundredths": "Date, ZC025YR, ZC100YR, ZC1000YR,\n2026-12-21, 0.031, 0.035, 0.039,",
    "days across": "Tenor,2026-12-18,2026-12-21\n3M,1,3.1\n1Y,1,3.5\n10Y,1,3.9",
    "curves down": "Currency,3M,1Y,10Y\nEUR,2,2,2\nUSD,3.1,3.5,3.9",
    "vendor": "Term,Unit,Market Rate,Zero Rate,Discount\n3,MO,9,3.1,0.99\n1,YR,9,3.5,0.96\n10,YR,9,3.9,0.7",
    "bid and ask": "Tenor,Bid,Ask\n3M,3.0,3.2\n1Y,3.4%,3.6%\n10Y,3.8,4.0",
    "basis points": "Maturity (months),Yield (bp)\n3,310\n12,350\n120,390",
    "commas": "Term;Rate (%)\n3 months;3,100\n1 year;3,500\n10 years;3,900",
    "sentences": "Series,Yield at 3-month maturity,Yield at 1-year maturity,Yield at 10-year maturity\n"
    "Unit:,Percent,Percent,Percent\n2026-12-21,3.1,3.5,3.9",
}


def curve(source, quotes="zero", **options):
    return extcli.curve(csv_text(source) if isinstance(source, str) else source, quotes, "USD", **options)


def discount_factors(market, ends, as_of=TODAY):
    """As the pricer has them: a forward struck at -1 on an asset worth nothing pays 1."""
    book = pl.DataFrame({"expiry" if isinstance(ends[0], date) else "t1": ends, "spot": 0, "strike": -1})
    terms = {"product": "forward", "underlying": "USD"}
    return valued(book, market=market, as_of=as_of, set=terms)["price"].to_numpy()


def peer_date(day):
    return ql.Date(day.day, day.month, day.year)


def assert_agrees(market, helpers, today):
    peer = ql.PiecewiseLogLinearDiscount(peer_date(today), helpers, ql.Actual365Fixed())
    assert [peer_date(day) for day in market["tenor"]] == list(peer.dates()[1:])
    days = [date.fromordinal(today.toordinal() + count) for count in range(1, 10_900, 97)]
    expected = [peer.discount(peer_date(day)) for day in days]
    np.testing.assert_allclose(discount_factors(market, days, today), expected, rtol=0, atol=1e-10)


@pytest.fixture(params=[TODAY, date(2027, 8, 31)])
def today(request):
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = peer_date(request.param)
        yield request.param


def quoted(tenors=QUOTES):
    return pl.DataFrame({"tenor": list(tenors), "rate": [QUOTES[tenor] for tenor in tenors]})


@pytest.mark.parametrize(("frequency", "months"), [(None, 6), ("annual", 12)])
def test_par_yields_agree_with_quantlibs_bonds(today, frequency, months):
    start, every_day, helpers = peer_date(today), ql.NullCalendar(), []
    tenors = [tenor for tenor in QUOTES if months == 6 or tenor != "18M"]
    for tenor in tenors:
        period, rate = ql.Period(tenor), QUOTES[tenor] / 100
        if start + period < start + ql.Period(months, ql.Months):
            helpers.append(ql.DepositRateHelper(rate, period, 0, every_day, ql.Unadjusted, False, ql.Actual365Fixed()))
            continue
        rules = (every_day, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
        schedule = ql.Schedule(start, start + period, ql.Period(months, ql.Months), *rules)
        par, count = ql.QuoteHandle(ql.SimpleQuote(100)), ql.ActualActual(ql.ActualActual.ISMA)
        helpers.append(ql.FixedRateBondHelper(par, 0, 100, schedule, [rate], count, ql.Unadjusted))
    assert_agrees(curve(quoted(tenors), "par", as_of=today, frequency=frequency), helpers, today)


@pytest.mark.parametrize(
    ("options", "calendar", "count"),
    [
        ({}, ql.NullCalendar(), ql.Actual360()),
        ({"calendar": "TARGET", "spot_days": 2}, ql.TARGET(), ql.Actual360()),
        ({"calendar": "weekdays", "day_count": "act/365"}, ql.WeekendsOnly(), ql.Actual365Fixed()),
    ],
)
def test_overnight_swaps_agree_with_quantlibs(today, options, calendar, count):
    index, lag = ql.OvernightIndex("ON", 0, ql.USDCurrency(), calendar, count), options.get("spot_days", 0)
    helpers = [
        ql.OISRateHelper(lag, ql.Period(tenor), rate / 100, index, telescopicValueDates=True, endOfMonth=False)
        for tenor, rate in QUOTES.items()
    ]
    assert_agrees(curve(quoted(), "ois", as_of=today, **options), helpers, today)


@pytest.mark.parametrize(
    ("compounding", "peer"), [("simple", (ql.Simple, ql.Annual)), ("quarterly", (ql.Compounded, ql.Quarterly))]
)
def test_zero_rates_are_converted(compounding, peer):
    market = curve(quoted(), as_of=TODAY, compounding=compounding, day_count="act/360")
    start = peer_date(TODAY)
    expected = [
        ql.InterestRate(rate / 100, ql.Actual360(), *peer).discountFactor(start, start + ql.Period(tenor))
        for tenor, rate in QUOTES.items()
    ]
    np.testing.assert_allclose(discount_factors(market, market["tenor"].to_list()), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "quotes", "expected"),
    [("zero_rates", "zero", 0.035), ("discount_factors", "discount", -math.log(0.9608))]
    + [("par_yields", "par", -math.log((1 - 0.0195 / 1.02) / 1.0195))],
)
def test_one_year_rates(name, quotes, expected):
    market = curve(FILES / f"{name}.csv", quotes, as_of=TODAY)
    assert market.columns == ["underlying", "tenor", "rate", "as_of"]
    assert -math.log(discount_factors(market, [1.0])[0]) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    (path := tmp_path / "rates.csv").write_text(LAYOUTS[layout])
    years = np.array([0.25, 1, 10])
    rates = -np.log(discount_factors(curve(path, as_of=TODAY), years.tolist())) / years
    np.testing.assert_allclose(rates, [0.031, 0.035, 0.039], rtol=0, atol=1e-12)


def test_a_workbook_and_dated_discount_factors(tmp_path):
    workbook(tmp_path / "curve.xlsx", Curve=[["Date", "Discount"], [TODAY, 1], [date(2027, 12, 21), 0.96]])
    market = curve(tmp_path / "curve.xlsx", "discount", as_of=TODAY)
    assert market.rows() == [("USD", date(2027, 12, 21), pytest.approx(-math.log(0.96)), TODAY)]


def test_the_treasurys_first_days_of_a_month_and_its_years_near_zero():
    text = "Date,1 Mo,1.5 Month,3 Mo,1 Yr\n01/05/2021,0.08,,0.09,0.10\n01/04/2021,0.09,N/A,0.09,0.10"
    with pytest.warns(UserWarning, match="0.1 was read as 10%; give --unit"):
        curve(text, "par", as_of="2021-01-04")
    assert curve(text + "\n01/11/2021,2,2,2,2", "par", as_of="2021-01-04")["rate"].max() < 0.002
    market = curve(text, "par", as_of="2021-01-04", unit="percent")
    assert market["rate"].to_list() == pytest.approx([0.0009, 0.0009, 0.001], abs=1e-6)


def test_the_command_shows_each_quote_given_back(tmp_path):
    arguments = ("--quotes", "par", "--underlying", "USD", "--as-of", TODAY, "--summary-json", tmp_path / "run.json")
    done = run("curve", FILES / "par_yields.csv", *arguments, "--frequency", "annual", "--strict")
    assert done.returncode == 0 and done.stderr.count("3.900000%") == 2 and "annual payments" in done.stderr
    assert table_of(done)["rate"][3] == pytest.approx(math.log(1.039))
    assert "given_back" in json.dumps(json.loads((tmp_path / "run.json").read_text()))


@pytest.mark.parametrize(
    ("text", "words", "remedy"),
    [
        ("Date,1Y,2Y\n2026-12-18,1,1\n2026-12-21,3.5,3.6", "give --as-of", {"as_of": TODAY}),
        ("Date,1Y,2Y\n01/02/2027,3.5,3.6", "--date-order", {"date_order": "dmy"}),
        ("Tenor,USD\n1Y,3.5", "--rename THEIRS=rate", {"rename": {"USD": "rate"}}),
        ("Tenor,Rate\n365,3.5\n730,3.6", "tenor_unit=days", {"set": {"tenor_unit": "days"}}),
        ("Tenor,Rate\n1Y,350", "--unit", {"unit": "bp"}),
        ("Tenor,Rate\n2027-12-21,3.5", "--as-of", {"as_of": TODAY}),
        ("Date,SR_1Y,PY_1Y\n2026-12-21,3.5,3.6", "'SR', 'PY'; choose one with --product", {"product": "SR"}),
        ("Tenor,Rate,Set\n1Y,3.5,USD\n1Y,2,EUR", "THEIRS=product", {"rename": {"Set": "product"}}),
    ],
)
def test_a_refusal_names_a_remedy_that_works(text, words, remedy):
    with pytest.raises(InputError, match=words):
        curve(text)
    assert curve(text, **remedy)["rate"][0] == pytest.approx(0.035)


@pytest.mark.parametrize(
    ("text", "quotes", "words"),
    [
        ("Tenor,Rate\n1Y,3.5\n2Y,abc", "zero", "2: rate is 'abc'"),
        ("Tenor,Rate\n1Y,3.5\n3x6,3.6", "zero", "the tenor is '3x6'"),
        ("Tenor,Rate\n1Y,3.5\n1Y1Y,3.6", "zero", "the tenor is '1Y1Y'"),
        ("Tenor,Rate\n1Y,3.5\n,3.6", "zero", "the tenor is ''"),
        ("Tenor,Value\n0,1\n1Y,0.96", "zero", "--quotes discount"),
        ("Tenor,Zero Rate\n1Y,3.5", "par", "check --quotes"),
        ("Tenor,DF\n1Y,-0.96", "discount", "no zero rate"),
        ("Tenor,DF\n0,0.99\n1Y,0.96", "discount", "expected 1"),
        ("Tenor,Rate\n1Y,3.5", "ois", "give --as-of"),
    ],
)
def test_bad_quotes_are_refused(text, quotes, words):
    with pytest.raises(InputError, match=words):
        curve(text, quotes)


def test_doubts():
    with pytest.warns(UserWarning, match="check both quotes"):
        curve("Tenor,Rate\n6M,3.3\n1Y,0.035\n2Y,3.6")
    with pytest.warns(UserWarning, match="give --compounding"):
        curve(text := "Tenor,Rate,Compounding\n1Y,3.5,annual")
    assert curve(text, compounding="annual")["rate"][0] == pytest.approx(math.log(1.035))
    with pytest.raises(UsageError, match="--compounding does not apply to --quotes par"):
        curve(text, "par", compounding="annual")
