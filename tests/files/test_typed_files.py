"""Sources that have types: a number stays the number that it was, and other columns come back as they came."""

import bz2
import datetime
import io
import json
import lzma
import os
import uuid
import zipfile
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import feather, parquet

import extcli
from extcli.files.sources import text
from tests.books import TRADE, trades
from tests.support import INPUTS, run, table_of, valued, workbook

TYPED = INPUTS / "typed"
PRICE = 9.42329926358


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("typed")


@given(
    st.integers(1000, 999_999).map(lambda number: number / 1000) | st.floats(1e-9, 1e12),
    st.sampled_from([None, "comma"]),
)
def test_a_number_beside_text_with_a_decimal_comma_is_not_read_again(folder, number, decimal):
    number = float(f"{number:.15g}")  # all that a workbook is written with
    rows = [TRADE | {"quantity": number}, TRADE | {"quantity": "2,5"}]
    (folder / "book.jsonl").write_text("\n".join(map(json.dumps, rows)))
    pl.DataFrame(rows[:1]).write_parquet(folder / "first.parquet")
    pl.DataFrame(rows[1:]).write_parquet(folder / "second.parquet")
    sheet = workbook(folder / "book.xlsx", Trades=[list(rows[0]), *(list(row.values()) for row in rows)])
    for source in (
        rows,
        pd.DataFrame(rows),
        folder / "book.jsonl",
        sheet,
        [folder / "first.parquet", folder / "second.parquet"],
    ):
        results = valued(source, decimal=decimal)
        assert (results["value"] / results["price"]).to_list() == pytest.approx([number, 2.5], rel=1e-14)
    assert valued(trades(), set={"quantity": number}, decimal=decimal)["quantity"][0] == number


def test_percent_divides_once_whatever_the_cells_type(tmp_path):
    expected = valued(trades({"rate": 0.081}))["price"][0]
    for cells in ([8.1], ["8.1"], ["8.1%"], ["8,1", 8.1], [Decimal("8.1")]):
        results = valued([TRADE | {"rate": cell, "vol": 25} for cell in cells], percent=["Rate", "vol"])
        assert set(results["price"]) == {expected} and set(results["rate"].cast(pl.Float64)) == {0.081}
    with pytest.raises(extcli.UsageError, match="does not hold numbers"):
        extcli.price(trades(), percent="product")
    assert extcli.price(trades(), percent="vols")["reason_code"][0] == "unmatched_option"


@pytest.mark.parametrize("name", ["bom.jsonl", "spaced.jsonl", "array.json", "india.parquet", "uuid_id.parquet"])
def test_files_that_are_priced(name):
    assert valued(TYPED / name)["price"].to_list() == pytest.approx([PRICE])


def test_json_objects_may_each_have_their_own_keys():
    assert valued(TYPED / "sparse.jsonl")["price"][1] == valued(trades({"dividend": 0.02}))["price"][0]


JSON_VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**30), 10**30)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3),
    max_leaves=6,
)


def test_any_json_value_passes_through(tmp_path):
    values = []
    given(JSON_VALUES)(lambda value: values.append(value))()
    rows = [TRADE | {"tags": value, "desk": "FX", "copy": value} for value in values]
    (tmp_path / "up.csv").write_text("scenario,column,shift,shift_type\na,spot,1,absolute\nb,spot,2,absolute\n")
    for content, options, copies in (
        ("\n".join(map(json.dumps, rows)), (), 1),
        (json.dumps(rows, indent=2), ("--scenarios", tmp_path / "up.csv"), 2),
    ):
        done = run("price", "-", "--format", "jsonl", *options, stdin=content.encode())
        back = [json.loads(line) for line in done.stdout.split(b"\n")[:-1]]
        assert done.returncode == 0 and list(back[0])[: len(rows[0])] == list(rows[0])
        assert repr([row["tags"] for row in back]) == repr([value for value in values for _ in range(copies)])


def test_an_array_is_read_across_blocks_and_must_be_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 64)
    content = json.dumps([TRADE | {"spot": 100 + index} for index in range(20)] + [5])
    (path := tmp_path / "book.json").write_text(content, "utf-16")
    results = extcli.price(path)
    assert results["spot"][19] == "119" and results["status"].to_list() == ["ok"] * 20 + ["error"]
    for damaged in (content[:-1], content[:-40], content + content):
        path.write_text(damaged)
        with pytest.raises(extcli.InputError, match="truncated or damaged JSON array"):
            extcli.price(path)
    monkeypatch.undo()
    path.write_text(json.dumps(TRADE)[:-1] + ', "spot": 5}')
    assert "a key stands twice" in extcli.price(path)["message"][0]


ODD_COLUMNS = {
    "zoned": pa.array([0, None], pa.timestamp("us", "+05:30")),
    "far": pa.array([2**55 * 9, None], pa.timestamp("us")),
    "nested_zone": pa.array([[0], None], pa.list_(pa.timestamp("ms", "+05:45"))),
    "wide": pa.array([Decimal("1" * 45 + ".25"), None], pa.decimal256(60, 2)),
    "id": pa.array([uuid.UUID(int=5).bytes, None], pa.uuid()),
    "pairs": pa.array([[(1, b"\xff")], None], pa.map_(pa.int8(), pa.binary())),
    "record": pa.array(
        [{"key": b"\x00\xfe", "span": 5}, None], pa.struct({"key": pa.binary(), "span": pa.duration("s")})
    ),
    "clock": pa.array([5, None], pa.time32("ms")),
    "coded": pa.array([7, None]).dictionary_encode(),
    "fixed": pa.array([[1.5, 2], [3, 4]], pa.list_(pa.float32(), 2)),
    "huge": pa.array([2**64 - 1, None], pa.uint64()),
    "half": pa.array([1.5, None], pa.float32()).cast(pa.float16()),
    "nothing": pa.nulls(2),
    "status": pa.array([Decimal(1), None], pa.decimal256(50, 0)),
}


def odd_book():
    return pa.table({**{name: [cell] * 2 for name, cell in TRADE.items()}, **ODD_COLUMNS})


@pytest.mark.parametrize("format", ["csv", "jsonl", "table"])
def test_no_column_stops_a_run(tmp_path, format):
    parquet.write_table(odd_book(), tmp_path / "odd.parquet")
    done = run("price", tmp_path / "odd.parquet", *sorted(TYPED.glob("*.parquet")), "--format", format)
    assert done.returncode == 0, done.stderr
    expected = "1" * 45 + ".25", "9999-12-31", "2026-12", "00010203-0405", "+0530", str(2**64 - 1)
    assert format == "table" or all(words.encode() in done.stdout for words in expected)
    assert format != "jsonl" or json.loads(done.stdout.splitlines()[0])["record"]["key"] == "0x00fe"
    assert valued(odd_book())["price"].to_list() == pytest.approx([PRICE] * 2)


@pytest.mark.parametrize(
    "name", ["odd", "int96", "india", "uuid_id", "period", "json_column", "decimal256", "nested_binary"]
)
def test_parquet_columns_come_back_as_they_came(tmp_path, name):
    parquet.write_table(odd_book(), tmp_path / "odd.parquet")
    source = (tmp_path if name == "odd" else TYPED) / f"{name}.parquet"
    before = parquet.read_table(source, coerce_int96_timestamp_unit="us")
    after = parquet.read_table(io.BytesIO(run("price", source, "--format", "parquet").stdout))
    for index, cells in enumerate(before.columns):
        assert after.column(index).equals(cells) or after.column(index).to_pylist() == cells.to_pylist() == [
            cells[0].as_py()
        ] * len(cells)
        assert after.column(index).type == cells.type or cells.type == pa.string()


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet"])
def test_headers_that_look_like_patterns(tmp_path, format):
    book = trades({"^a.*$": "it's, so", "*": "y"})
    (tmp_path / "book").write_bytes(run("price", "-", "--format", format, stdin=book.write_csv().encode()).stdout)
    assert valued(tmp_path / "book").row(0, named=True).items() >= {"^a.*$": "it's, so", "*": "y"}.items()


def test_legacy_timestamps_keep_their_nanoseconds(tmp_path):
    book = trades().to_arrow().append_column("booked", pa.array([1_700_000_000_123_456_789], pa.timestamp("ns")))
    parquet.write_table(book, tmp_path / "book.parquet", use_deprecated_int96_timestamps=True)
    assert valued(tmp_path / "book.parquet")["booked"].to_physical()[0] == 1_700_000_000_123_456_789


@pytest.mark.parametrize("index", [["quantity"], ["trade_id", "quantity"]])
@pytest.mark.parametrize("drop", [True, False])
def test_named_index_levels_are_columns(tmp_path, index, drop):
    frame = pd.DataFrame(
        [TRADE | {"trade_id": name, "quantity": held} for name, held in (("A", 5), ("B", 7), ("C", 9))]
    )
    indexed = frame.set_index(index, drop=drop)
    indexed.to_parquet(tmp_path / "book.parquet")
    for source in (indexed, tmp_path / "book.parquet"):
        assert valued(source)["value"].to_list() == pytest.approx([5 * PRICE, 7 * PRICE, 9 * PRICE])
    assert valued(frame.iloc[::-1]).columns[: frame.shape[1] + 1] == [*frame.columns, "price"]


def test_python_objects_keep_their_values():
    late = [TRADE | {"spot": 100}] * 150 + [TRADE | {"spot": 100.9, "quantity": -2}]
    for source in (late, iter(late), {key: [row.get(key) for row in late] for key in late[-1]}):
        assert extcli.price(source).select("spot", "quantity").row(-1) == (100.9, -2)
    own = {"flag": [True, None], "day": [datetime.date(2027, 1, 4), None], "tags": [["a"], []], 7: [1, "x"]}
    frame = (
        pd.DataFrame([TRADE] * 2).join(pd.DataFrame(own)).assign(month=pd.period_range("2027-01", periods=2, freq="M"))
    )
    results = valued(frame.assign(odd=[1j, 2j], band=pd.cut([1, 9], [0, 5, 10])))
    assert results.select("flag", "day", "tags", "7", "month", "band").row(0) == (
        True,
        own["day"][0],
        ["a"],
        "1",
        "2027-01",
        "(0, 5]",
    )


def test_a_folder_reads_or_names_every_file(tmp_path):
    (books := tmp_path / "books").mkdir()
    (elsewhere := tmp_path / "elsewhere").mkdir()

    def book(name):
        return trades({"trade_id": name})

    book("a").write_csv(books / "a.csv")
    book("b").write_json(books / "b.json")
    book("c").write_ndjson(books / "c.ndjson")
    book("d").write_parquet(books / "part-0")
    workbook(books / "e.xlsm", Trades=[book("e").columns, book("e").row(0)])
    book("f").write_csv(elsewhere / "f.csv")
    book("old").write_csv(books / "a.csv.bak")
    extcli.price(book("a")).write_ndjson(books / "results.json")
    (books / "README").write_text("The desk's books")
    (books / "_SUCCESS").touch()
    for name, target in (
        ("linked", elsewhere),
        ("again", elsewhere),
        ("loop", books),
        ("up", tmp_path),
        ("same.csv", books / "a.csv"),
    ):
        os.symlink(target, books / name)
    for _ in range(2):
        done = run("price", books, "--summary-json", books / "run.json")
        assert done.returncode == 0 and sorted(table_of(done)["trade_id"]) == list("abcdef")
        assert all(
            name in done.stderr for name in ("a.csv.bak", "results.json", "README", "_SUCCESS", "loop", "same.csv")
        )
    assert "passed over: " + str(books / "run.json") in done.stderr
    assert (
        run("price", books, "--strict").returncode == 3 and run("price", books, "-o", books / "b.json").returncode == 2
    )
    with pytest.warns(UserWarning, match="a.csv.bak|results.json"):
        extcli.price(books)


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "x")
    return content.getvalue()


def feathered():
    feather.write_feather(trades().to_arrow(), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bz2.compress(b"product\n"), "bzip2"),
        (lzma.compress(b"product\n"), "xz"),
        (pa.compress(b"product\n", "zstd", asbytes=True), "zstd"),
        (pa.compress(b"product\n", "lz4", asbytes=True), "lz4"),
        (zipped("book.csv"), "a zip archive"),
        (zipped("xl/workbook.bin"), "xlsb"),
        (zipped("content.xml"), "ods"),
        (feathered(), "Feather"),
        (b"<html><table><tr><td>product", "HTML"),
        (json.dumps({"trades": {"A": TRADE}}, indent=1).encode(), "neither an array"),
        (json.dumps({"long": [TRADE], "short": [TRADE]}).encode(), "under several keys"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "book").write_bytes(content)
    with pytest.raises(extcli.InputError, match=name):
        extcli.price(tmp_path / "book")
