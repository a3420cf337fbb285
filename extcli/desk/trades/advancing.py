"""Bringing `lifecycle` and `extensions_used` up to date, before the trades are routed."""

import numpy as np

from extcli.desk.trades.coupons.lives import advance_coupons
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.lifecycle import follow_dates, run_off
from extcli.schema.reasons import Reason


def advance_lifecycles(dated: DatedBatch) -> None:
    lapsed = dated.lapsed.copy()
    follow_dates(dated)
    run_off(dated)
    advance_coupons(dated)
    text = "its last date is past, so it is worth 0; set lifecycle to exercised or expired, or drop the row"
    dated.rows.findings.warn(Reason.PAST_LAST_DATE, np.flatnonzero(dated.lapsed & ~lapsed), None, text)
