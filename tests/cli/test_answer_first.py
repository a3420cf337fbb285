"""A terminal shows the answer, and --verbose the rest."""

from tests.books import trades
from tests.cli.screen import lines_on_terminal
from tests.support import ROOT, SAMPLES

FROZEN = ROOT / "tests" / "release" / "format_2" / "inputs"
FRIDAY = FROZEN / "book_2027-03-12.csv", "--market", FROZEN / "market_2027-03-12.csv", "--as-of", "2027-03-12"
HEDGED = SAMPLES / "hedged" / "book.csv", "--market", SAMPLES / "hedged" / "market.csv", "--as-of", "2026-12-21"


def headers(lines):
    return [line.split() for line, below in zip(lines, lines[1:], strict=False) if below.startswith("───")]


def test_a_dozen_trades_and_their_risk_fit_on_one_screen():
    lines = lines_on_terminal("greeks", *FRIDAY)
    assert len(lines) <= 40 and max(map(len, lines)) <= 80
    positions, totals, _ = headers(lines)
    assert positions == ["trade_id", "underlying", "ccy", "delta", "gamma", "vega", "theta", "rho"]
    assert totals[:7] == positions[1:] and "trades, columns not read: desk" in lines


def test_a_wider_terminal_gets_more_columns_and_verbose_gets_all():
    wide, verbose = (
        " ".join(lines_on_terminal("greeks", *HEDGED, *flags, columns=120)) for flags in ((), ("--verbose",))
    )
    assert "position value" in wide and "cash delta" in wide
    for words in ("vanna", "delta_error", "priced_by", "defaults applied"):
        assert words in verbose and words not in wide


def test_rows_that_are_not_listed_still_show_their_messages(tmp_path):
    book = trades(*({"trade_id": f"T{at}", "quantity": at + 1} for at in range(150)), {"trade_id": "BAD", "spot": None})
    book.write_csv(tmp_path / "book.csv")
    shown = " ".join(lines_on_terminal("price", tmp_path / "book.csv", columns=200))
    assert "only 100 of its 151 rows" in shown and "T149 " in shown and "T49 " not in shown
    assert "trade BAD: spot is empty" in shown and "The totals leave out 1 row with errors." in shown


def test_buckets_show_their_totals_and_without_those_their_rows():
    (ladder,) = headers(lines_on_terminal("greeks", *HEDGED, "--buckets"))
    (rows,) = headers(lines_on_terminal("greeks", *HEDGED, "--buckets", "--quiet"))
    assert ladder[:3] == ["underlying", "tenor", "ccy"] and rows[0] == "trade_id"


def test_scenarios_take_one_line_a_trade(tmp_path):
    (tmp_path / "shifts.csv").write_text(
        "scenario,column,shift,shift_type\nup,spot,1,absolute\ndown,spot,-2,absolute\n"
    )
    lines = lines_on_terminal("price", *HEDGED, "--scenarios", tmp_path / "shifts.csv")
    (shares,) = (line.split() for line in lines if line.startswith("SHARES"))
    assert headers(lines)[0][-2:] == ["up", "down"] and shares[-2:] == ["1,100.00", "-2,200.00"]


def test_a_schedule_is_one_table_with_a_line_for_each_date(tmp_path):
    swap = {"start": "2026-12-31", "expiry": "2027-03-31", "expiry2": "2027-06-30", "t1": None, "t2": None, "fee": None}
    swap |= {"trade_id": "S", "product": "extendible_swap", "frequency": "1M", "calendar": "NYSE", "payment_days": 5}
    trades(swap | {"averaging": "daily", "notice_days": 14}).write_csv(tmp_path / "book.csv")
    lines = lines_on_terminal("schedule", tmp_path / "book.csv", "--as-of", "2026-12-21")
    assert headers(lines) == [["trade_id", "event", "period", "from", "to", "paid", "units", "strike"]]
    rows = [line.split() for line in lines if line.startswith("S ")]
    assert len(rows) == 7 and rows[0][1:6] == ["delivery", "1", "2027-01-04", "2027-01-29", "2027-02-05"]
    assert ["S", "decision", "1", "2027-03-17"] in [row[:4] for row in rows]
