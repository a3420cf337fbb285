"""Swaptions are read as desks keep them, and nothing else passes for a normal volatility at the money."""

from itertools import product

import polars as pl
import pytest

import extcli
from extcli.errors import InputError
from tests.calibration.downloads import calibration
from tests.support import run, table_of, workbook

EXPIRIES, LENGTHS = (1, 2, 5), (1, 5, 10)
VOLS = {(expiry, years): 100 - 2 * expiry - years + (expiry == 2) for expiry, years in product(EXPIRIES, LENGTHS)}
CURVE = pl.DataFrame({"underlying": "USD", "tenor": ["1Y", "20Y"], "rate": [0.035, 0.04], "as_of": "2026-12-21"})
HEADER, ROW = "underlying,tenor,swap_tenor,normal_vol", "USD,{e}Y,{s}Y,{fraction}"


def listed(header=HEADER, row=ROW, more=""):
    units = ({"e": e, "s": s, "bp": bp, "percent": bp / 100, "fraction": bp / 1e4} for (e, s), bp in VOLS.items())
    rows = (row.format(**cells, months=12 * cells["e"], daily=cells["bp"] / 252**0.5) for cells in units)
    return "\n".join([header, *rows, more])


def matrix(corner, unit="Y", swaps_down=False):
    down, across = (LENGTHS, EXPIRIES) if swaps_down else (EXPIRIES, LENGTHS)
    rows = [[f"{at}{unit}", *(VOLS[(to, at) if swaps_down else (at, to)] for to in across)] for at in down]
    return "\n".join(",".join(map(str, row)) for row in [[corner, *(f"{to}{unit}" for to in across)], *rows])


@pytest.fixture
def fitted(tmp_path):
    def fit(text, market=CURVE, **options):
        (path := tmp_path / "quotes.csv").write_text(text, encoding="utf-8")
        return calibration(path, "hull_white", as_of=None, market=market, **options)

    return fit


def used(found):
    return {(one.t1, one.swap_years): round(1e4 * one.market_vol, 8) for one in found.summary.underlyings[0].swaptions}


@pytest.mark.parametrize(
    "text",
    [
        listed(),
        listed(row="USD,{e},{s},{bp}"),
        listed(row="USD,{e}y,{s} years,{percent}"),
        listed(row="USD,{e}Y,{s}Y,{percent}%"),
        listed(row="USD,{e}Y,{s}Y,{bp} bps"),
        listed("Ccy,Expiry,Tenor,Normal Vol (bp),Source", "USD,{e}Y,{s}Y,{bp},broker", "Average,,,90,"),
        listed("Option tenor;Swap term (years);Vol %", "{e}Y;{s};{percent}").replace(".", ","),
        listed("expiry_months,tail,vol (bp/day)", "{months},{s}Y,{daily}"),
        listed("expiry,tail,bid,ask", "{e}Y,{s}Y,{bp},{bp}"),
        listed("Swaption,Vol", "{e}Yx{s}Y,{bp}"),
        listed("which,normal_vol", "USD {e}y into {s}y,{bp}"),
        listed("name,tenor,normal_vol", "mine,{e}y{s}y,{bp}"),
        listed(HEADER + ",strike,model", ROW + ",ATM,Bachelier"),
        matrix(""),
        matrix("tenor", unit=""),
        matrix("Expiry\\Tenor"),
        matrix("Tenor / Expiry", swaps_down=True),
        matrix("swap_tenor", swaps_down=True),
        f"Normal vols, bp\n\n{matrix('Expiry')}\nSource: the desk",
        "\n".join(
            ",".join([day, *(text.format(e=e, s=s, bp=bp) for (e, s), bp in VOLS.items())])
            for day, text in (("Date", "{e}x{s}"), ("2026-12-18", "70"), ("2026-12-21", "{bp}"))
        ),
    ],
    ids=lambda text: text[:45],
)
def test_each_layout_gives_the_same_quotes(fitted, text):
    found = fitted(text)
    assert used(found) == VOLS and not found.summary.warnings
    assert found.market["underlying"][0] == "USD" and found.fit["used"].sum() == len(VOLS)


def test_a_workbook_s_matrix_with_months_across_has_its_expiries_there(tmp_path):
    path = workbook(tmp_path / "vols.xlsx", vols=[[None, "3M", "1Y"], ["2Y", 90.5, 92], ["10Y", 85, None]])
    found = calibration(path, "hull_white", as_of=None, market=CURVE)
    assert used(found) == {(0.25, 2): 90.5, (0.25, 10): 85, (1, 2): 92}


def test_dates_count_from_the_curve_s_day(fitted):
    found = fitted(f"{HEADER}\nUSD,21/12/2027,21/12/2029,0.01\nUSD,21/12/2027,5Y,0.0095\nUSD,2026-01-05,5Y,0.01")
    assert list(used(found)) == [(1, pytest.approx(731 / 365)), (1, 5)]
    assert found.summary.underlyings[0].left_out == {"expired": 1}


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (listed("tenor,swap_tenor,Black vol", "{e}Y,{s}Y,25"), "has lognormal volatilities"),
        (f"Shifted lognormal vols\n{matrix('Expiry')}", "fitted to normal volatilities"),
        (f"Straddle premiums (bp)\n{matrix('Expiry')}", "fitted to normal volatilities"),
        (listed(row="USD,{e}Y,{s}Y,25%"), "lognormal or in another unit"),
        (listed(HEADER + ",type", ROW + ",Black"), "only normal ones"),
        (listed(HEADER + ",strike", ROW + ",0.07"), "away from the money"),
        (listed("tenor,normal_vol", "{e}Y,{bp}"), "has no swap_tenor"),
        (listed("tenor,maturity,vol", "{e}Y,{s}Y,{bp}"), "has no swap_tenor"),
        (listed("date," + HEADER, "2025-01-0{e}," + ROW), "of 3 days"),
    ],
    ids=lambda text: text[:30],
)
def test_other_quotes_are_refused(fitted, text, told):
    with pytest.raises(InputError, match=told):
        _ = fitted(text).market


@pytest.mark.parametrize(
    ("text", "told", "remedy"),
    [
        (listed(row="USD,{e}Y,{s}Y,0.25"), "could be lognormal ones of 25%", {"set": {"unit": "percent"}}),
        (listed(row="USD,{e}Y,{s}Y,25"), "could be lognormal ones of 25%", {"set": {"vol_type": "normal"}}),
        (listed(row="USD,{e}Y,{s}Y,{daily}"), "which is unusual", {"set": {"unit": "bp_a_day"}}),
        (listed(HEADER + ",shift", ROW + ",0.03"), "leaves out the column 'shift'", {"ignore": ["shift"]}),
        (listed(HEADER + ",forward start", ROW + ",1Y"), "leaves out the column 'forward start'", None),
        (listed("expiry,tenor,ATM,+50", "{e}Y,{s}Y,{bp},99"), "leaves out the column '+50'", {"ignore": ["+50"]}),
        (listed(HEADER + ",weight", ROW + ",1", "USD,1Y,5Y,0.0094,"), "different quotes for 1Yx5Y", None),
        (listed(more="USD,7Y,5Y,#REF!"), "lacks the expiries 7Y", None),
    ],
    ids=lambda text: str(text)[-30:],
)
def test_a_doubt_goes_into_the_market(fitted, text, told, remedy):
    assert told in fitted(text).market["fit_warning"][0]
    assert remedy is None or not fitted(text, **remedy).summary.warnings


@pytest.mark.parametrize(
    ("money", "away"), [("ATM", "ATM+50"), ("0", "-50"), ("", "+25bp"), ("4.1%", "0.05"), ("4.1", "3.6")]
)
def test_only_the_money_of_a_cube_is_fitted(fitted, money, away):
    found = fitted(f"{HEADER},strike\nUSD,1Y,5Y,0.0093,{money}\nUSD,1Y,5Y,0.011,{away}")
    assert used(found) == {(1, 5): 93} and "away from the money" in found.summary.warnings[-1]


def test_a_slip_of_the_pen_is_left_out(fitted):
    found = fitted(listed(more="USD,2Y,2Y,0.0059\nUSD,5Y,2Y,0.00088"))
    assert used(found) == VOLS and "2Yx2Y at 59 bp, 5Yx2Y at 8.8 bp" in found.summary.warnings[0]


def test_a_curve_of_another_name_is_found_by_its_currency(fitted):
    market = fitted(listed(HEADER + ",ccy", "SOFR,{e}Y,{s}Y,{bp},USD")).market
    assert market.equals(fitted(listed()).market.with_columns(underlying=pl.lit("SOFR")))


def test_yesterday_s_doubts_do_not_pass_to_today_s_fit(fitted):
    yesterday = fitted(f"{HEADER}\nUSD,1Y,5Y,0.0093").market
    assert "fit_warning" in yesterday.columns
    assert fitted(listed(), market=yesterday).market.equals(fitted(listed()).market)


def test_bad_rows_and_a_missing_curve_do_not_stop_the_rest(fitted, tmp_path):
    expected = fitted(listed()).market
    CURVE.write_csv(tmp_path / "curve.csv")
    bad = "USD,1Y,x,0.01\nUSD,2Y,2Y,-0.01\nUSD,2Y,3Y,\n,1Y,1Y,0.01\nGBP,1Y,1Y,0.01\nUSD,1Y,1Y,0.0097\nUSD,1Y,2Y,90"
    done = run(
        *("calibrate", "-", "--model", "hull-white", "--market", tmp_path / "curve.csv", "--fit", tmp_path / "fit.csv"),
        stdin=listed(more=bad).encode(),
    )
    assert done.returncode == 3 and "GBP: the market has no rate for it, but for USD" in done.stderr
    assert table_of(done).drop("as_of").equals(expected.drop("as_of"))
    codes = pl.read_csv(tmp_path / "fit.csv")["reason_code"].to_list()
    assert codes == [None] * len(VOLS) + ["bad_quote"] * 4 + ["cannot_fit"] + ["bad_quote"] * 2


def test_swaptions_under_another_model_name_the_right_one():
    with pytest.raises(InputError, match="give --model hull_white"):
        extcli.calibrate([{"underlying": "USD", "tenor": "1Y", "swap_tenor": "5Y", "normal_vol": 0.01}], "bs")
