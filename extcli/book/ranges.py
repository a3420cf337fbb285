"""Checking values against their field's range."""

import numpy as np

from extcli.book.fields import Field, Kind
from extcli.book.findings import Findings
from extcli.numerics.arrays import Array


def _within(declared: Field, values: Array) -> Array:
    if declared.kind is not Kind.NUMBER:
        return np.isfinite(values)
    if declared.open_ends:
        return (values > declared.low) & (values < declared.high)
    inside = (values >= declared.low) & (values <= declared.high)
    return inside & (values == np.floor(values)) if declared.whole else inside


def check_range(declared: Field, values: Array, rows: Array, findings: Findings) -> None:
    """Report the `values`, which belong to `rows`, that are missing or not accepted."""
    if not values.size or (not declared.whole and _within(declared, np.array([values.min(), values.max()])).all()):
        return
    bad = ~_within(declared, values)
    reason = f"expected {declared.accepted}"
    percent = bad & declared.percent & _within(declared, values / 100)
    question = f"{reason}. Was percent meant? Write 5% or 0.05 for five percent"
    for which, text in ((percent, question), (bad & ~percent, reason)):
        findings.add(rows[which], declared.name, text, values=values[which])
