"""Words, dates and code pages."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

import extcli
from extcli.files.spelling.dates import parse_date
from tests.books import VANILLA, trades
from tests.support import valued

FORMS = ["%a %b %d %Y", "%A, %B %d, %Y", "%A %d %B %Y", "%a, %d %b %Y 16:00:00 GMT", "%Y-%m-%d (%a)", "%d-%b-%y %a"]
FORMS += ["%a %b %d 00:00:00 EST %Y", "%b %d '%y", "%B %dth, %Y at 4 PM", "%Y-%m-%d 16:00 ET", "%Y-%m-%dT16:02:11+0100"]


@given(st.dates(date(2000, 1, 1), date(2099, 12, 31)), st.sampled_from(FORMS))
def test_dates_with_weekdays_and_times(day, form):
    assert parse_date(day.strftime(form)) == (day, day)


def test_a_weekday_must_be_the_dates_own_and_can_settle_its_order():
    assert parse_date("Mon Jan 15 2027") == (None, None)
    assert parse_date("Mon 01/02/2027") == (date(2027, 2, 1), None)


@pytest.mark.parametrize(
    ("word", "plain"), [("A", "american"), ("Amer.", "american"), ("E", "european"), ("Euro", "european")]
)
def test_exercise_styles(word, plain):
    assert valued(trades(VANILLA | {"exercise": word}))["exercise"][0] == plain


def with_note(tmp_path, note, encoding):
    (tmp_path / "book.csv").write_bytes(trades({"note": note}, {"note": "plain"}).write_csv().encode(encoding))
    return extcli.price(tmp_path / "book.csv")


@pytest.mark.parametrize(
    ("encoding", "notes"),
    [
        ("cp1251", ["Опцион на акции", "да", "ПАО Газпром"]),
        ("gbk", ["看涨期权", "买", "A股"]),
        ("big5", ["台積電", "買權"]),
        ("shift_jis", ["コール", "日本", "売", "日経225"]),
        ("euc_kr", ["콜 옵션", "삼성"]),
        ("cp1250", ["Łódź", "Dvořák", "Spółka", "Győr Kőbánya"]),
        ("cp1253", ["Αθήνα"]),
        ("cp1254", ["Yapı Kredi", "İş Bankası"]),
        ("cp850", ["Zürich", "Société"]),
        ("mac_roman", ["Zürich", "Société Générale"]),
    ],
)
def test_another_code_page_is_not_garbled_in_silence(tmp_path, encoding, notes):
    for note in notes:
        results = with_note(tmp_path, note, encoding)
        assert results["reason_code"].to_list() == ["doubtful_encoding", None], note
        assert valued(tmp_path / "book.csv", encoding=encoding)["note"][0] == note


@pytest.mark.parametrize(
    "note",
    [
        "Société Générale à Paris",
        "Größe: 5 m² – 10 €",
        "São Paulo opção",
        "Ålandsbanken, Ørsted, Wärtsilä",
        "£5m “España”",
    ]
    + ["Nestlé’s L’Oréal®", "« créée »", "ZÜRICH n° 5 ± ½", "¿Qué?"],
)
def test_western_text_is_read_without_a_warning(tmp_path, note):
    assert with_note(tmp_path, note, "cp1252").select("note", "status").row(0) == (note, "ok")
