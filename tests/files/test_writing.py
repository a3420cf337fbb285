"""CSV as it is written, against Python's own reader."""

import csv
import io

import polars as pl
from hypothesis import example, given, settings
from hypothesis import strategies as st

from extcli.files.formula_guard import guarded
from extcli.files.writing import CsvWriter, ResultBatch, Template

CELLS = st.none() | st.sampled_from(["ok", "T-1", "a b", "é"]) | st.text(",\"\r\n\t =-'a1", max_size=3)
ROWS = 3
COLUMNS = st.lists(CELLS, min_size=ROWS, max_size=ROWS) | CELLS.map(lambda cell: [cell] * ROWS)


@settings(max_examples=300)
@given(st.lists(COLUMNS, max_size=4))
@example([["ok"] * ROWS, [None] * ROWS, ["T-1"] * ROWS, [None] * ROWS])
@example([["ok", "other", "ok"]])
def test_every_cell_comes_back_in_its_place(columns):
    texts = [pl.Series(f"text{index}", cells, pl.String) for index, cells in enumerate(columns)]
    frame, stream = (
        pl.DataFrame([pl.Series("number", [1.5, None, -2.0]), pl.Series("row", [1, 2, 3]), *texts]),
        io.BytesIO(),
    )
    writer = CsvWriter(stream, Template(frame.clear()))
    for batch in (frame, frame.clear(), frame):
        writer.write(writer.encode(ResultBatch(batch)))
    writer.finish()
    header, *rows = csv.reader(io.StringIO(stream.getvalue().decode(), newline=""))
    expected = zip(["1.5", "", "-2.0"], "123", *(guarded(text).fill_null("") for text in texts), strict=True)
    assert header == frame.columns
    assert rows == 2 * list(map(list, expected))
