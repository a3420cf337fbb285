"""The columns of the fixings and events files, and those in which results record what they came to."""

from dataclasses import replace

from extcli.schema.fields import Field, FileKind, Kind
from extcli.schema.inputs import TRADE_FIELDS

FIXING_FIELDS = {
    "underlying": replace(TRADE_FIELDS["underlying"], help="The name that trades refer to."),
    "date": Field("date", "The day of the fixing.", Kind.DATE, aliases=("fixing_date",)),
    "fixing": replace(TRADE_FIELDS["fixing"], help="The price at which that day settles.", since=1),
    "contract_month": replace(
        TRADE_FIELDS["contract_month"], help="For the fixing of a futures contract that is not the nearest."
    ),
}

_SIDES = TRADE_FIELDS["side"].synonyms
_PAST_TENSES = {"extended": "extend", "exercised": "exercise", "assigned": "exercise", "lapsed": "lapse"}
EVENT_FIELDS = {
    "trade_id": replace(TRADE_FIELDS["trade_id"], help="The trade in the book."),
    "date": Field("date", "The day on which it happened.", Kind.DATE, aliases=("event_date",)),
    "event": Field(
        "event",
        "`buy` and `sell` change the position. The others record a choice, by either side.",
        Kind.CHOICE,
        choices=("buy", "sell", "extend", "exercise", "lapse"),
        synonyms=_SIDES | _PAST_TENSES | {"expire": "lapse", "expired": "lapse"},
    ),
    "quantity": replace(TRADE_FIELDS["quantity"], help="The contracts that were bought or sold.", default=None),
    "premium": replace(TRADE_FIELDS["premium"], help="What one unit was bought or sold for.", since=1),
}

FIXINGS = FileKind("fixings", FIXING_FIELDS, lambda names: {"date", "fixing"} <= set(names))
EVENTS = FileKind("events", EVENT_FIELDS, lambda names: {"date", "event"} <= set(names))


def _record(name: str, help: str, kind: Kind = Kind.NUMBER) -> Field:
    return Field(f"used_history_{name}", help, kind, since=3)


SETTLED = _record("cash", "What expiries, deliveries and fees have paid the position so far.")
DELIVERED = _record("deliveries", "The part of that which is from deliveries.")
GAP = _record("gap", "The latest day that the cash leaves out, since it is before the fixings begin.", Kind.DATE)
TRADED = _record("units", "With `--events`: the units bought, less those sold.")
PREMIUMS = _record("premiums", "With `--events`: what those sales fetched, less what the purchases cost.")
SHARE_DEALS = _record("shares", "With `--events`, for a `stock`: the units traded by day.", Kind.TEXT)
FIXED = _record("fixed", "For a swap: each unpaid delivery's last day that is fixed, and its mean so far.", Kind.TEXT)
OF_SETTLEMENTS, OF_DEALS = (SETTLED, DELIVERED, GAP), (TRADED, PREMIUMS, SHARE_DEALS)
