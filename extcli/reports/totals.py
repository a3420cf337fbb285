"""Adding amounts up: by keys, across currencies, and over the tail of many scenarios."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from extcli.files.parsed_batch import as_keys
from extcli.numerics.arrays import Array

CONVERTED = "report_"
"""Starts the name of an amount in the report currency."""
UNKNOWN = np.inf
"""An amount that a row has but that could not be found. NaN is one that it lacks."""
SECOND_ASSETS = "(second assets)"
"""Stands for the underlying of those that name none."""
_ROUNDING = 1e-14
MANY_SCENARIOS, WORST, CONFIDENCE_PERCENT = 100, 10, 99


def keys_of(frame: pl.DataFrame) -> list[str]:
    return [name for name, dtype in frame.schema.items() if dtype == pl.String]


def amounts_of(frame: pl.DataFrame) -> list[str]:
    return [name for name, dtype in frame.schema.items() if dtype != pl.String]


def _net(amount: str) -> pl.Expr:
    """Amounts that cancel leave 0, and not their rounding errors."""
    total, gross = pl.col(amount).sum(), pl.col(amount).abs().sum()
    return (
        pl.when(total.is_finite() & (total.abs() <= _ROUNDING * gross)).then(0 * gross).otherwise(total).alias(amount)
    )


def summed(frame: pl.DataFrame) -> pl.DataFrame:
    """By its text columns. An empty amount counts as nothing, and NaN makes its total unknown."""
    if frame.height < 2:
        return frame
    keys, sums = keys_of(frame), map(_net, amounts_of(frame))
    return frame.group_by(keys, maintain_order=True).agg(sums) if keys else frame.select(sums)


def summed_by(totals: pl.DataFrame, keys: Sequence[str], amounts: Sequence[str]) -> pl.DataFrame:
    """Totals by fewer keys. One that is not known leaves its sum unknown."""
    return summed(totals.select(*keys, pl.col(amounts).fill_null(np.nan))).fill_nan(None)


def one_spelling(frame: pl.DataFrame) -> pl.DataFrame:
    """`usd` is `USD`, but `GBp` and `ZAc` are hundredths, and stay apart. An underlying keeps its first spelling."""
    if frame.schema.get("underlying") == pl.String:
        frame = frame.with_columns(pl.first("underlying").over(pl.lit(as_keys(frame["underlying"]))))
    if frame.schema.get("currency") != pl.String:
        return frame
    code = pl.col("currency").str.strip_chars()
    is_code = code.str.contains("^[A-Za-z]{3}$") & ~code.str.contains("^[A-Z]{2}[a-z]$")
    return frame.with_columns(pl.when(is_code).then(code.str.to_uppercase()).otherwise(code))


def by_tenor(frame: pl.DataFrame, years: dict[str, float]) -> pl.DataFrame:
    """The rows that differ only in `tenor` stand together, from the shortest to the longest."""
    first_seen = pl.first("_row").over(
        [key for key in keys_of(frame) if key not in ("tenor", "tenor_month")] or pl.lit(0)
    )
    in_years = pl.col("tenor").replace_strict(years, default=None, return_dtype=pl.Float64)
    return frame.with_row_index("_row").sort(first_seen, in_years, nulls_last=True).drop("_row")


def with_gaps_marked(amounts: dict[str, Array]) -> list[pl.Series]:
    """An amount that a row lacks is empty. Where it restates one that the row has, the gap is NaN instead:
    a sum in the report currency or under another model must not pass for whole without it."""
    columns, first = [], next(iter(amounts.values()))
    for name, amount in amounts.items():
        if name.startswith((CONVERTED, "model_")):
            restated = amounts.get(name.removeprefix(CONVERTED), first)
            column = pl.Series(name, np.where(np.isnan(amount) & (np.nan_to_num(restated) == 0), 0.0, amount))
        else:
            column = pl.Series(name, amount, nan_to_null=True)
        columns.append(
            column.scatter(unknown, np.nan) if (unknown := np.flatnonzero(np.isinf(amount))).size else column
        )
    return columns


def has_scenarios(totals: pl.DataFrame) -> bool:
    return "scenario" in keys_of(totals) and "difference" in amounts_of(totals)


def has_tail_risk(totals: pl.DataFrame) -> bool:
    """Whether there are enough scenarios for a value at risk."""
    return has_scenarios(totals) and totals["scenario"].n_unique() >= MANY_SCENARIOS


def is_known(totals: pl.DataFrame, converted: str) -> pl.Expr:
    """Whether each row has that amount in its own currency."""
    own = converted.removeprefix(CONVERTED)
    return pl.col(own).is_not_null() if own in totals.columns else pl.lit(True)


def in_report_currency(totals: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame | None:
    """Across currencies, by scenario if there are any. Amounts are left out only for want of a rate."""
    if not (converted := [name for name in amounts_of(totals) if name.startswith(CONVERTED)]):
        return None
    keys = ["scenario", *by] if has_scenarios(totals) else list(by)
    sums = [pl.when((pl.col(name).count() > 0) & is_known(totals, name).all()).then(_net(name)) for name in converted]
    return totals.group_by(keys, maintain_order=True).agg(sums) if keys else totals.select(sums)


def tail_risk(differences: Array | pl.Series) -> tuple[float, float]:
    """Value at risk and expected shortfall, as losses, of equally likely outcomes.

    Of n outcomes the tail holds the worst n / 100, the last of them perhaps in part. The value at risk is that last
    loss, and the shortfall is the tail's mean (Acerbi and Tasche, 2002).
    """
    tail = len(differences) * (100 - CONFIDENCE_PERCENT) / 100
    losses = -np.sort(differences)[: int(np.ceil(tail))]
    weights = np.minimum(tail - np.arange(losses.size), 1)
    return float(losses[-1]) + 0.0, float(weights @ losses / tail) + 0.0


def scenario_differences(
    totals: pl.DataFrame, report_currency: str | None
) -> list[tuple[str | None, bool, pl.DataFrame]]:
    """Each currency, whether it stands for the whole book, and its `scenario` and `difference` from worst to best."""
    by_currency = summed(totals.select("currency", "scenario", "difference"))
    found = [
        (currency, False, part.drop("currency"))
        for (currency,), part in by_currency.partition_by("currency", as_dict=True).items()
    ]
    whole = in_report_currency(totals)
    if whole is not None and f"{CONVERTED}difference" in whole.columns:
        found.append((report_currency, True, whole.select("scenario", difference=f"{CONVERTED}difference")))
    return [
        (currency, is_whole, known.sort("difference", maintain_order=True))
        for currency, is_whole, part in found
        if (known := part.drop_nulls("difference")).height
    ]
