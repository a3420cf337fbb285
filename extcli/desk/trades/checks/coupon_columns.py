"""Columns that were not read, and that seem to hold a term of a note or a rate swap."""

import re
import shlex

import numpy as np

from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.unread_columns import SAYS_NO, words_of
from extcli.files.spelling.readings import is_empty
from extcli.schema.reasons import Reason
from extcli.schema.results import USED

_OTHER_NAMES = {
    "spread": r"(credit|z|discount|issuer|option adjusted) spread|oas|spread (bps?|pct)",
    "extension": r"(extension|ext|call|put|exercise|cancel(lation)?) (period|tenor|length|step|freq(uency)?|interval)",
    "start": r"(issue|effective|start|dated|accrual( start)?) date|effective",
    "expiry": r"(first|next) (call|put|exercise|cancel(lation)?)|(initial|first) maturity|non ?call|lock ?out",
    "maturity": r"(final|extended|legal) maturity|maturity (date|dt)|(end|termination) date",
    "calendar": r"holidays?|(business|financial) cent(re|er)s?",
}
_FEATURES = {
    "a schedule of coupons": r"step ?(up|down)s?|coupon ([2-9]|steps?|schedule)|extended coupon",
    "a price other than par": r"(call|put|redemption|exercise) (price|premium|amount|value)|redemption$|make ?whole",
    "a margin on the floating rate": r"(float(ing)?|quoted|index) (leg )?(spread|margin)|^margin( bps?)?$",
    "floating dates of their own": r"float(ing)? (leg )?(freq(uency)?|tenor)|(reset|index) (freq(uency)?|tenor)",
    "a notional that changes": r"amorti[sz](ing|ation)|accret(ing|ion)|sink(ing)?( fund)?|notional schedule",
    "a delay of payments or fixings": r"(payment|pay|pmt) (lag|delay|offset)|look ?back|observation shift",
}
_NEUTRAL = r"(?i)^(1|100)(\.0*)?%?$|^(par|bullet)$"


def doubt_coupon_columns(dated: DatedBatch) -> None:
    rows = dated.rows
    for column in (one for one in rows.unread() if not one.name.removeprefix("input_").startswith(USED)):
        words, text, ignore = words_of(column.name), rows.text_in(column), f"--ignore {shlex.quote(column.header)}"
        name = f"the column '{column.header}'"
        says = dated.on_rates & (~is_empty(text) & ~text.str.contains(SAYS_NO)).fill_null(False).to_numpy()
        for field in (field for field, names in _OTHER_NAMES.items() if re.search(rf"\b(?:{names})\b", words)):
            rename = shlex.quote(f"{column.header}={field}")
            doubt = f"{name} was not read; if it means {field}, give --rename {rename}; if not, {ignore}"
            rows.findings.warn(
                Reason.UNREAD_COLUMN, np.flatnonzero(says & is_empty(rows.text(field)).to_numpy()), None, doubt
            )
        for feature in (feature for feature, names in _FEATURES.items() if re.search(rf"\b(?:{names})\b", words)):
            is_plain = text.str.contains(_NEUTRAL).fill_null(False).to_numpy() & (
                "price" in feature or "notional" in feature
            )
            doubt = f"{name} names {feature}, which the price leaves out; give {ignore} to accept that"
            rows.findings.warn(Reason.UNPRICED_FEATURE, np.flatnonzero(says & ~is_plain), None, doubt)
