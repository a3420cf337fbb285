"""Files as people save them."""

import csv
import gzip
import io
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import extcli
from extcli.files.sources import text
from tests.support import END_OF_DAY, SAMPLES, run, table_of

HEADER = [
    "trade_id",
    "product",
    "option_type",
    "quantity",
    "spot",
    "strike",
    "strike2",
    "expiry",
    "expiry2",
    "fee",
    "rate",
    "vol",
    "desk",
]
ROWS = [
    [
        "007",
        "holder",
        "call",
        -1500,
        1234.5,
        1250.25,
        1300.5,
        date(2027, 6, 21),
        date(2028, 2, 3),
        12.5,
        0.081,
        0.25,
        "Zürich €",
    ],
    [
        "B 2",
        "writer",
        "put",
        2500000,
        99.25,
        1000.5,
        105,
        date(2027, 1, 2),
        date(2027, 12, 31),
        None,
        -0.0075,
        0.3,
        'a "b",\nc;d',
    ],
]
PAPERS_NAMES = {"spot": "S", "strike": "K1", "strike2": "K2", "fee": "A", "rate": "r", "vol": "sigma"}
ONE = "holder,call,100,100,105,0.5,0.75,1,0.08,0.25"
COLUMNS = "product,option_type,spot,strike,strike2,t1,t2,fee,rate,vol"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("books")


def price_bytes(folder, content, **options):
    path = folder / "book.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return extcli.price(path, as_of="2026-12-21", **options)


def clean():
    return extcli.price(pl.DataFrame(ROWS, schema=HEADER, orient="row", strict=False), as_of="2026-12-21")


def assert_same_book(results):
    kept = ("trade_id", "product", "option_type", "desk", "value", "status")
    assert results.select(kept).cast({pl.Categorical: pl.String}).rows() == clean().select(kept).rows()


@st.composite
def spellings(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    decimal, thousands = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'"))
    dates = pick(
        "%Y-%m-%d", "%Y%m%d", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y-%m-%dT%H:%M:%SZ", "%B %d, %Y"
    )
    percent, brackets, empty = draw(st.booleans()), draw(st.booleans()), pick("", "N/A", " ", "#N/A", "NULL")
    style = pick(str, str.upper, lambda word: f" {word.replace('_', ' ').title()} ")

    def spell(column, value):
        if value is None or isinstance(value, date):
            return empty if value is None else value.strftime(dates)
        if isinstance(value, str):
            short = value[0] if column == "option_type" and percent else value
            return style(short) if column in ("product", "option_type") else value
        as_percent = percent and column in ("rate", "vol")
        digits = f"{abs(Decimal(str(value))) * (100 if as_percent else 1):,f}".translate({44: thousands, 46: decimal})
        digits += "%" * as_percent
        return digits if value >= 0 else f"({digits})" if brackets else f"-{digits}"

    names = pick({}, PAPERS_NAMES)
    delimiter, ending, padding = pick(*",;\t|"), pick("\n", "\r\n", "\r"), [""] * pick(0, 2)
    lines = [[style(names.get(name, name)) if name != "desk" else name for name in HEADER]]
    for row in ROWS:
        lines += [[spell(*cell) for cell in zip(HEADER, row, strict=True)], *pick([], [[]], [[""] * len(HEADER)])]
    buffer = io.StringIO(pick("", f"sep={delimiter}{ending}", f"Trades, spot and all{ending}{ending}"), newline="")
    buffer.seek(0, io.SEEK_END)
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(buffer, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(
        line + padding for line in lines
    )
    content = buffer.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    return gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=150)
@given(spellings(), st.sampled_from([text.CHUNK_BYTES, 256]))
def test_any_spelling_reads_as_the_same_book(folder, content, chunk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", chunk)
        assert_same_book(price_bytes(folder, content))


def damaged(original):
    edits = st.lists(
        st.tuples(
            st.integers(0, len(original)),
            st.integers(0, 5),
            st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"e99"]),
        ),
        max_size=6,
    )

    def apply(changes):
        content = original
        for start, length, new in changes:
            content = content[:start] + new + content[start + length :]
        return content

    return edits.map(apply)


@settings(max_examples=200)
@given(
    st.binary(max_size=200)
    | st.builds(
        bytes.__add__,
        st.sampled_from([b"PAR1", b"PK\3\4", b"\x1f\x8b", b"\xff\xfe", b'{"', b"product,spot\n"]),
        st.binary(),
    )
    | damaged((SAMPLES / "book.csv").read_bytes())
    | damaged((SAMPLES / "book.parquet").read_bytes())
    | damaged((END_OF_DAY / "book_2026-12-21.csv").read_bytes())
)
def test_arbitrary_bytes_give_results_or_a_message(folder, content):
    try:
        results = price_bytes(folder, content)
    except extcli.InputError as error:
        assert "book.csv" in str(error) or "product" in str(error)
    else:
        assert results["price"].is_null().equals(results["status"] == "error")


@given(st.sampled_from(["market", "scenarios"]), st.data())
@pytest.mark.filterwarnings("ignore:scenario .* touches no trade")
def test_damaged_market_and_scenario_files_give_results_or_a_message(folder, kind, data):
    files = {"market": END_OF_DAY / "market_2026-12-21.csv", "scenarios": END_OF_DAY / "scenarios.csv"}
    (folder / "damaged.csv").write_bytes(data.draw(damaged(files[kind].read_bytes())))
    book = pl.read_csv(END_OF_DAY / "book_2026-12-21.csv").head(7)
    try:
        results = extcli.price(book, as_of="2026-12-21", **files | {kind: folder / "damaged.csv"})
    except extcli.InputError as error:
        assert str(error)
    else:
        assert results["difference"].is_null().equals(results["status"] == "error")


def test_a_workbook(folder):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    sheet = workbook.create_sheet("Trades")
    for row in (["Title"], [], HEADER, *ROWS):
        sheet.append(row)
    workbook.save(folder / "book.xlsx")
    assert_same_book(extcli.price(folder / "book.xlsx", as_of="2026-12-21"))
    sheet["J4"] = "=10+2.5"
    workbook.save(folder / "book.xlsx")
    assert (
        "row 4, trade 007: the formula in J4 has no saved result"
        in extcli.price(folder / "book.xlsx", as_of="2026-12-21")["message"][0]
    )
    workbook.copy_worksheet(sheet)
    workbook.save(folder / "book.xlsx")
    with pytest.raises(extcli.InputError, match="several sheets"):
        extcli.price(folder / "book.xlsx")


def test_parquet_of_any_types_in_several_files(tmp_path):
    book = pl.DataFrame(ROWS, schema=HEADER, orient="row", strict=False)
    types = {
        "rate": pl.Float32,
        "spot": pl.Decimal(12, 4),
        "quantity": pl.Int32,
        "product": pl.Categorical,
        "expiry": pl.Datetime,
    }
    book.cast(types).write_parquet(tmp_path / "typed.pq")
    assert_same_book(extcli.price(tmp_path / "typed.pq", as_of=datetime(2026, 12, 21, 18)))
    (parts := tmp_path / "parts").mkdir()
    book.head(1).cast(types).write_parquet(parts / "a.parquet")
    book.tail(1).drop("fee").write_csv(parts / "b.csv")
    (parts / "_SUCCESS").touch()
    for source in (parts, [parts / "a.parquet", parts / "b.csv"]):
        assert_same_book(extcli.price(source, as_of="2026-12-21"))


def test_a_partitioned_folder_keeps_its_columns(tmp_path):
    parquet.write_to_dataset(
        parquet.read_table(SAMPLES / "book.parquet"), tmp_path, partition_cols=["currency", "option_type"]
    )
    results, expected = (
        extcli.price(source).sort("trade_id").select("currency", "price") for source in (tmp_path, SAMPLES / "book.csv")
    )
    assert results.equals(expected)


def test_line_numbers_are_those_of_the_file(folder):
    bad = ONE.replace("0.25", "x")
    content = (
        f'Title\n\n{COLUMNS},note\n{ONE},"two\nlines"\n\n{bad},\n{ONE},"open\n{bad},\n{ONE},a,b\n{ONE}\n{ONE},5" pipe\n'
    )
    results = price_bytes(folder, content)
    assert results["status"].to_list() == ["ok", "error", "error", "error", "error", "warning", "ok"]
    expected = [
        "line 7: vol is 'x'",
        "line 8: a quote is not closed",
        "line 9: vol",
        "line 10: too many cells",
        "line 11: only 10",
    ]
    assert all(words in message for words, message in zip(expected, results["message"][1:6], strict=True))


def test_a_long_and_a_short_row_do_not_cancel(folder):
    results = price_bytes(folder, f"{COLUMNS},note\n{ONE},\n{ONE.replace('105', '1,050')},\n{ONE}\n{ONE},\n")
    assert results["status"].to_list() == ["ok", "error", "warning", "ok"]


@pytest.mark.parametrize(
    ("column", "cell", "option", "settler", "meaning"),
    [
        ("quantity", "1,234", {"decimal": "point"}, "1,234.5", "1234"),
        ("quantity", "1,234", {"decimal": "comma"}, "0,5", "1.234"),
        ("expiry2", "01/02/2028", {"date_order": "dmy"}, "13/02/2028", "2028-02-01"),
        ("expiry2", "01/02/2028", {"date_order": "mdy"}, "02/13/2028", "2028-01-02"),
    ],
)
def test_ambiguity_is_settled_by_the_whole_column_or_an_option(
    folder, monkeypatch, column, cell, option, settler, meaning
):
    monkeypatch.setattr(text, "CHUNK_BYTES", 128)
    t2 = "t2" if column == "quantity" else "note"
    start = f"product;option_type;spot;strike;strike2;t1;{t2};rate;vol;{column}\n"

    def book(*cells):
        return start + "".join(f"holder;call;100;100;105;1;2;5%;25%;{one}\n" for one in cells)

    unsettled = price_bytes(folder, book(cell, cell))
    assert (
        set(unsettled["status"]) == {"error"} and f"--{next(iter(option)).replace('_', '-')}" in unsettled["message"][0]
    )
    for results in (price_bytes(folder, book(cell), **option), price_bytes(folder, book(*[cell] * 150, settler))):
        assert results[column][0] == meaning and set(results["status"]) == {"ok"}


def test_a_point_among_decimal_commas_is_not_taken_for_granted(folder):
    content = f"{COLUMNS}\n{ONE}\n".replace(",", ";").replace(".", ",").replace("100;100", "1.100;100")
    assert "ambiguous" in price_bytes(folder, content)["message"][0]
    assert price_bytes(folder, content, decimal="comma")["spot"][0] == "1100"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"a;b\n1;2\n".replace(b"a", b"x"), "no header found"),
        (b"product,spot,S\n", "'spot' and 'S' both mean spot"),
        (gzip.compress((SAMPLES / "book.csv").read_bytes())[:-20], "truncated or damaged gzip"),
        ((SAMPLES / "book.parquet").read_bytes()[:-20], "truncated or damaged Parquet"),
        (COLUMNS.encode("utf-16")[:-1], "truncated"),
        (b"product" + b",x" * 2500, "at most 2,000"),
        (b"product\n" + b"x" * 9_000_000, "longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used_is_refused_with_its_cause(folder, content, words):
    with pytest.raises(extcli.InputError, match=words):
        price_bytes(folder, content)


def test_a_huge_cell_fails_only_its_row(folder):
    results = price_bytes(folder, f"{COLUMNS},note\n{ONE},{'x' * 200_000}\n{ONE},y\n")
    assert results["status"].to_list() == ["error", "ok"] and "131,072 characters" in results["message"][0]


def test_a_header_alone_is_an_empty_book(folder):
    assert price_bytes(folder, COLUMNS).shape == (0, 23)


def test_rename_and_encoding(folder):
    content = f"{COLUMNS.replace('spot', 'Cena')},desk\n{ONE},Łódź\n".encode("cp1250")
    assert price_bytes(folder, content, rename={"cena": "spot"}, encoding="cp1250").select("desk", "status").row(0) == (
        "Łódź",
        "ok",
    )


def test_text_cannot_become_a_formula_and_comes_back_whole(tmp_path):
    notes = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "'=1", "''+1", "'plain", "-1.5e-3", "a=b"]
    book = (
        pl.read_csv(f"{COLUMNS}\n{ONE}".encode())
        .join(pl.DataFrame({"=note": notes}), how="cross")
        .with_columns(quantity=-2)
    )
    book.write_parquet(tmp_path / "book.parquet")
    done = run("price", tmp_path / "book.parquet")
    header, *rows = csv.reader(io.StringIO(done.stdout.decode()))
    written = [row[header.index("'=note")] for row in rows]
    assert written == ["'" + note for note in notes[:8]] + notes[8:]
    assert table_of(done)["value"].dtype == pl.Float64
    assert price_bytes(tmp_path, done.stdout)["=note"].to_list() == notes
