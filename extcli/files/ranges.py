"""Checking values against their field's range."""

from typing import Any

import numpy as np

from extcli.files.findings import Findings
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import extremes
from extcli.schema.fields import NO_LIMIT, Field, Kind
from extcli.schema.reasons import Reason


def _within(declared: Field, values: Any) -> Any:
    """Of an array, or of one number."""
    if declared.kind is not Kind.NUMBER:
        return np.isfinite(values)
    if declared.open_ends:
        return (values > declared.low) & (values < declared.high)
    inside = (values >= declared.low) & (values <= declared.high)
    return inside & (values == np.floor(values)) if declared.whole else inside


def _percent_hint(declared: Field) -> str:
    return f"Was percent meant? Write 5% or 0.05 for five percent, or give --percent {declared.name}"


def check_usual(declared: Field, values: Array, rows: Array, findings: Findings) -> None:
    usual = declared.usual
    if usual < np.inf and values.size and not -usual <= values.min() <= values.max() <= usual:
        large = np.abs(values) > usual
        text = f"that is beyond {usual:.0%}"
        findings.warn(Reason.UNUSUAL_VALUE, rows[large], declared.name, text, values[large], _percent_hint(declared))


def check_range(declared: Field, values: Array, rows: Array, findings: Findings) -> None:
    """Report the `values`, which belong to `rows`, that are missing or not accepted."""
    if not values.size:
        return
    least, greatest = extremes(values)
    if not declared.whole and _within(declared, least) and _within(declared, greatest):
        return
    missing, text = np.isnan(values), f"expected {declared.accepted}"
    bad = ~_within(declared, values) & ~missing
    percent = bad & declared.percent & _within(declared, values / 100)
    vast = bad & np.isfinite(values) & (np.abs(values) >= NO_LIMIT)
    findings.error(Reason.MISSING_VALUE, rows[missing], declared.name, text)
    for which, hint in ((vast, "That is too large"), (percent, _percent_hint(declared)), (bad & ~percent & ~vast, "")):
        findings.error(Reason.OUT_OF_RANGE, rows[which], declared.name, text, values[which], hint)
