"""Numbers with percent signs, decimal commas, thousands separators or accountants' brackets."""

import polars as pl

from extcli.files.spelling.readings import EMPTY_WORDS, Readings
from extcli.schema.fields import Field

POINT, COMMA = "point", "comma"
MAYBE_THOUSANDS = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"
CURRENCY_SIGNS = "[$€£¥]"
_GAPS = "[ \u00a0\u202f\u2009'\u2019]"


def _plain(body: pl.Expr, decimal: str, thousands: str) -> pl.Expr:
    point, comma = f"[{decimal}]", f"[{thousands}]"
    ungrouped = rf"^([0-9]+{point}?[0-9]*|{point}[0-9]+)([eE][+-]?[0-9]+)?$"
    grouped = rf"^[1-9]([0-9]{{0,2}}({comma}[0-9]{{3}})+|[0-9]?({comma}[0-9]{{2}})+{comma}[0-9]{{3}})({point}[0-9]*)?$"
    digits = body.str.replace_all(thousands, "", literal=True).str.replace(decimal, ".", literal=True)
    return pl.when(body.str.contains(f"{ungrouped}|{grouped}")).then(digits)


def number_readings(text: pl.Series, field: Field, in_percent: bool = False) -> Readings:
    cell = pl.col("cell")
    tidy = (
        cell.str.replace_all("[\u2212\u2013]", "-")
        .str.replace_all(CURRENCY_SIGNS, "")
        .str.strip_chars()
        .str.strip_prefix("'")
    )
    signed = cell.str.replace(r"^\(\s*(.*?)\s*\)\s*(%?)$", "-$1$2").str.replace(r"^([^-].*)-$", "-$1")
    body = cell.str.replace(r"^[+-]\s*", "").str.replace(r"\s*%$", "")
    spaced = body.str.contains(rf"^[1-9][0-9]{{0,2}}({_GAPS}[0-9]{{3}})+([.,][0-9]*)?$")
    frame = (
        pl.DataFrame({"cell": text})
        .with_columns(cell=tidy)
        .with_columns(empty=cell.str.to_lowercase().is_in(EMPTY_WORDS).fill_null(True), cell=signed)
        .with_columns(
            sign=pl.when(cell.str.starts_with("-")).then(pl.lit("-")).otherwise(pl.lit("")),
            # An exponent keeps 8.1% the very same number as 0.081, which a division would not.
            scale=pl.when(cell.str.ends_with("%") | in_percent).then(pl.lit("e-2")).otherwise(pl.lit("")),
            cell=pl.when(spaced).then(body.str.replace_all(_GAPS, "")).otherwise(body),
        )
    )
    marks = {POINT: ".,", COMMA: ",."}
    values = frame.select(
        pl.concat_str("sign", _plain(cell, *mark), "scale").cast(pl.Float64, strict=False).alias(name)
        for name, mark in marks.items()
    )
    # Where one reading is out of the column's range and the other is not, there is no doubt.
    fits = {name: pl.col(name).is_between(field.low, field.high) for name in marks}
    values = values.select(
        pl.when(fits[name] | ~fits[other].fill_null(False)).then(name)
        for name, other in ((POINT, COMMA), (COMMA, POINT))
    )
    return Readings({name: values[name] for name in marks}, frame["empty"])


def from_percent(numbers: pl.Series) -> pl.Series:
    """By moving the decimal point, so that 8.1 gives the very same number as 0.081."""
    return (numbers.cast(pl.String) + "e-2").cast(pl.Float64, strict=False).fill_null(numbers / 100)


def shows_decimal_point(text: pl.Series) -> bool:
    """For cells that are all plain numbers."""
    return any(
        (part.str.contains(".", literal=True) & ~part.str.contains(MAYBE_THOUSANDS)).any()
        for part in (text.head(100), text)
    )
