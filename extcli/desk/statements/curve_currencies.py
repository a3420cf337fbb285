"""A note or a rate swap is in the currency that its curve is named for, so that no total mixes two."""

import numpy as np
import polars as pl

from extcli.contracts.products import ON_RATES
from extcli.conventions.currencies import CODES
from extcli.files.filled_columns import FilledColumns
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason


def _named(rows: ParsedBatch) -> tuple[pl.Series, Array]:
    """Each underlying's first word, and whether that is the currency of a trade on rates, as in USD or USD-SOFR."""
    words = rows.text("underlying").str.to_uppercase().str.extract("^([A-Z]+)")
    return words, words.is_in(list(CODES)).fill_null(False).to_numpy() & np.isin(
        rows.values.get("product", -1), ON_RATES
    )


def name_currencies(rows: ParsedBatch) -> bool:
    return bool(_named(rows)[1].any())


def fill_currencies(rows: ParsedBatch, columns: FilledColumns) -> None:
    (currencies, is_named), said = _named(rows), rows.text("currency")
    differs = is_named & (said.str.to_uppercase() != currencies).fill_null(False).to_numpy()
    text = "its underlying is another currency's curve, and nothing is converted; correct one of the two"
    rows.findings.warn(Reason.INCONSISTENT_TERMS, np.flatnonzero(differs), "currency", text)
    columns.show(rows, "currency", is_named & said.is_null().to_numpy(), currencies)
