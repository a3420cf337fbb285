"""Columns whose header format 1 passed through.

A stored file may mean something else by such a header. So a cell that cannot be read is left out with a warning, and
its row is priced as it was then. A failed lookup is no other meaning, and stays an error where format 2 made it one.
"""

from dataclasses import replace

import numpy as np

from extcli.files.findings import Finding, Findings
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range
from extcli.schema.fields import Field
from extcli.schema.reasons import WARNING, Reason


def adopt(rows: ParsedBatch, parsed: ParsedBatch, column: Column, declared: Field) -> None:
    """Take the column, which `parsed` has under its own name, into `rows` as its field."""
    name, field = column.name, declared.name
    values = parsed.numbers(name).copy()
    faults = Findings([item for item in parsed.findings.items if item.column == name])
    read = np.flatnonzero(~np.isnan(values) & (faults.severities(len(rows)) <= WARNING))
    check_range(replace(declared, name=name), values[read], read, faults)
    if name in parsed.failed_lookups and declared.since > 2:
        faults.error(Reason.FAILED_LOOKUP, np.flatnonzero(parsed.failed_lookups[name]), name, "a failed lookup")
    for item in faults.items:
        if item.severity == WARNING:
            rows.findings.add(item)
            continue
        failed = rows.text_in(column).gather(item.rows).str.contains(r"^#[A-Z]").fill_null(False).to_numpy()
        # Format 2 priced such a row, whatever a column with a later name held.
        failed = failed & (declared.since <= 2)
        rows.findings.error(Reason.FAILED_LOOKUP, item.rows[failed], name, item.text)
        text = f"{item.text}, so it was not read as {field}"
        hint = ". ".join(filter(None, (item.hint, f"If it means something else, give --ignore '{column.header}'")))
        rows.findings.add(Finding(item.reason, item.rows[~failed], name, text, WARNING, hint=hint))
        values[item.rows] = np.nan
        rows.left_out.setdefault(field, np.zeros(len(rows), bool))[item.rows[~failed]] = True
    if (earlier := rows.values.get(field)) is not None:
        differs = np.flatnonzero((earlier != values) & ~np.isnan(earlier + values))
        rows.findings.warn(
            Reason.UNREAD_COLUMN, differs, name, f"an earlier column gives another {field}, which was used"
        )
        values = np.where(np.isnan(earlier), values, earlier)
    if not np.isnan(values).all():
        rows.values[field] = values
    if name in parsed.failed_lookups and declared.since <= 2:
        rows.failed_lookups[field] = parsed.failed_lookups[name] | rows.failed_lookups.get(field, False)
    rows.in_doubt |= parsed.in_doubt
