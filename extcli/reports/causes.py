"""P&L by cause: the parts of `explain`, with each trade's cash set against the value that it was paid for."""

from collections.abc import Mapping

import numpy as np

from extcli.numerics.arrays import Array
from extcli.reports.totals import CONVERTED

CARRY, EVENTS = "time net of cash", "events net of cash"
CAUSES = (CARRY, "spot", "volatility", "rates", "other", EVENTS, "fx")
"""They add up to `pnl`. Only the report currency has `fx`."""
_EVENT_PARTS = ("new", "ended", "amended")
NETTED_FROM = ("time", "cash", "income", *_EVENT_PARTS)
EXPLANATION = (
    "carry: time, with deliveries, coupons and dividends received. events: trades that were new, ended or amended, "
    "net of the cash that they brought."
)


def netted(amounts: Mapping[str, Array]) -> dict[str, Array]:
    """Each trade's carry and events, in its own currency and in any report currency. Nothing, unless of `explain`."""
    if "cash" not in amounts:
        return {}
    found = {}
    for prefix in ("", CONVERTED) if CONVERTED + "cash" in amounts else ("",):
        time, cash, income, *events = (amounts[prefix + name] for name in NETTED_FROM)
        found[prefix + CARRY] = time + income
        found[prefix + EVENTS] = sum(events) + cash - income
    return found


def is_netted(name: str) -> bool:
    return name.removeprefix(CONVERTED) in (CARRY, EVENTS)


def is_idle(name: str, amounts: Array) -> bool:
    """Whether a cause had no part in any of the rows, beyond rounding."""
    return name.removeprefix(CONVERTED) in CAUSES and bool(np.all(np.abs(amounts) < 5e-7))
