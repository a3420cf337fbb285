"""`plot`: finding the one trade to draw."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from extcli.book.gathering import Group
from extcli.commands.validate import Validate
from extcli.errors import InputError
from extcli.execution.book_run import BookRun
from extcli.execution.options import Options
from extcli.execution.run import Listeners
from extcli.numerics.arrays import take
from extcli.schema.reasons import ERROR
from extcli.valuation.pricing import declined
from extcli.valuation.routes import without_simulation


def find_trade(
    trades: Any, trade_id: str | None, options: Options, warn: Callable[[str], None] = warnings.warn
) -> Group:
    """The checked trade with this id; without an id, the first."""
    found = []
    with BookRun(Validate, trades, options, Listeners()) as run:
        for rows in run.batches():
            wanted = np.flatnonzero((rows.text("trade_id") == trade_id).fill_null(False)) if trade_id else np.arange(1)
            if not wanted.size:
                continue
            groups = run.checked(rows)[1].groups
            for row in wanted:
                if (severity := rows.findings.severities(len(rows))[row]) == ERROR:
                    raise InputError(rows.messages()[int(row)])
                if severity:
                    warn(rows.messages()[int(row)])
                places = ((group, np.flatnonzero(group.rows == row)) for group in groups)
                found.append(next((Group(g.route, at, take(g.terms, at)) for g, at in places if at.size), None))
    if len(found) != 1:
        raise InputError(f"{len(found) or 'no'} trades have the trade_id '{trade_id}'; expected one")
    if found[0] is None:
        raise InputError(f"the trade '{trade_id}' has ended, so there is nothing to draw")
    route = without_simulation(found[0].route)
    return replace(found[0], route=replace(route, method="fd") if declined(route, found[0].terms).any() else route)
