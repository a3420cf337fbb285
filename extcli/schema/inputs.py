"""The one declaration of each input column. Checking, the JSON Schemas and the column reference come from it."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache

from extcli.contracts.coupons import FIXED_LEGS
from extcli.contracts.products import PRODUCTS
from extcli.contracts.swap import EXTENDED_BY
from extcli.conventions.calendars import CALENDARS
from extcli.conventions.day_counts import DAY_COUNTS
from extcli.conventions.periods import MOST_DECISIONS, MOST_PERIODS, column_of
from extcli.schema.fields import CALL_PUT, Field, FileKind, Kind
from extcli.schema.model_inputs import MODEL_FIELDS
from extcli.valuation.routes import DIVIDEND_MODELS, METHODS, MODELS

_LARGEST = 1e30


def _choice(name: str, help: str, choices: tuple[str, ...], default: str | None = None) -> Field:
    return Field(name, help, Kind.CHOICE, choices=choices, default=default)


def _words(**spellings: str) -> dict[str, str]:
    return {word.strip(): choice for choice, words in spellings.items() for word in words.split(",")}


def _call_put(name: str, help: str) -> Field:
    # CE and PE are the Indian exchanges' European calls and puts.
    synonyms = _words(call="c, ce, calls, call option, call options", put="p, pe, puts, put option, put options")
    return replace(_choice(name, help, CALL_PUT), synonyms=synonyms)


def _amount(name: str, help: str, in_market: bool = False) -> Field:
    return Field(name, help, low=0, high=_LARGEST, open_ends=True, money=True, in_market=in_market)


def _yield(name: str, help: str, default: float | None = None) -> Field:
    return Field(name, help, low=-1, high=1, open_ends=True, percent=True, usual=0.5, default=default, in_market=True)


def _vol(name: str, help: str) -> Field:
    return Field(name, help, low=0, high=5, percent=True, usual=3, in_market=True)


def _fraction(name: str, help: str, low: float = 0, high: float = 1, in_market: bool = False) -> Field:
    return Field(name, help, low=low, high=high, percent=True, in_market=in_market)


def _family(
    first: Field, later_help: str, count: int = MOST_PERIODS, letter: str = "", chained: bool = False
) -> list[Field]:
    """A column for each period. `letter` is the papers' symbol, which takes the period's number too."""
    family = first.name.rstrip("1")
    numbered = (f"{family}1",) if family == first.name else ()
    members = [replace(first, aliases=first.aliases + numbered + ((letter, f"{letter}1") if letter else ()))]
    for period in range(1, count):
        later = replace(first, name=column_of(family, period), help=later_help.format(n=period + 1, next=period + 2))
        later = replace(later, aliases=(f"{letter}{period + 1}",) if letter else (), later_aliases=())
        members.append(replace(later, default=None, follows=members[-1].name) if chained else later)
    return members


def _since(version: int, *fields: Field) -> list[Field]:
    return [replace(declared, since=version) for declared in fields]


_TRADE_FIELDS = [
    Field("trade_id", "Your name for the trade.", Kind.TEXT),
    _choice("product", "The contract.", tuple(PRODUCTS)),
    replace(
        _call_put(
            "option_type", "The option's side; for `compound`, the inner option's. A hedge buys, unless this is `put`."
        ),
        aliases=("call_put", "put_call"),
    ),
    replace(
        _choice("model", "The asset's dynamics. Notes and rate swaps have `hull_white`.", tuple(MODELS), "bs"),
        in_market=True,
        synonyms=_words(
            bs="black_scholes", schobel_zhu="schöbel_zhu", local_vol="dupire, local_volatility", black76="black_1976"
        ),
    ),
    replace(_choice("method", "How to price it.", ("auto", *METHODS), "auto"), synonyms={"monte_carlo": "mc"}),
    Field("quantity", "Contracts held; negative is short.", low=-_LARGEST, high=_LARGEST, default=1, aliases=("qty",)),
    replace(
        _choice("side", "A sell is short, whatever the sign of `quantity`.", ("buy", "sell")),
        later_aliases=("buy_sell", "long_short", "direction"),
        synonyms=_words(
            buy="b, l, long, bought, bot, buys, purchase, purchased, you bought, we buy, buy to open, buy to close, "
            "buy to cover, buy open, buy close, bto, btc",
            sell="s, short, sold, sld, sells, sale, write, written, you sold, we sell, sell to open, sell to close, "
            "sell short, short sell, short sale, sell open, sell close, sto, stc",
        ),
        since=2,
    ),
    Field(
        "multiplier",
        "Units a contract.",
        low=0,
        high=_LARGEST,
        open_ends=True,
        default=1,
        later_aliases=("contract_size",),
        since=2,
    ),
    Field("currency", "Totals are kept apart by it.", Kind.TEXT, aliases=("ccy",)),
    Field("underlying", "Key into the market file.", Kind.TEXT),
    Field("underlying2", "Key into the market file for the second asset.", Kind.TEXT),
    replace(_amount("spot", "Today's price of the asset.", in_market=True), aliases=("s", "s0")),
    *_family(_amount("strike", "The first strike, or a loan's face value."), "The strike at `t{n}`.", letter="k"),
    *_family(Field("t1", "Years to the first expiry.", low=0, high=100, aliases=("t",)), "Years to expiry {n}."),
    *_family(Field("expiry", "A date in place of `t1`.", Kind.DATE), "A date in place of `t{n}`."),
    *_family(
        Field(
            "fee",
            "Paid at `t1` to extend; a compound option's strike.",
            low=0,
            high=_LARGEST,
            money=True,
            default=0,
            later_aliases=("extension_fee",),
        ),
        "Paid at `t{n}` to reach `t{next}`.",
        MOST_PERIODS - 1,
        letter="a",
    ),
    *_family(
        _yield("rate", "Zero rate to `t1`, continuously compounded."),
        "Zero rate from today to `t{n}`.",
        letter="r",
        chained=True,
    ),
    *_family(
        replace(
            _yield("dividend", "Dividend yield or foreign rate to `t1`; storage cost is negative.", 0),
            aliases=("dividend_yield",),
            later_aliases=("div_yield", "foreign_rate"),
        ),
        "Dividend yield from today to `t{n}`.",
        letter="q",
        chained=True,
    ),
    *_family(
        replace(_vol("vol", "Term volatility to `t1`; today's under `schobel_zhu`."), aliases=("volatility",)),
        "Term volatility from today to `t{n}`.",
        letter="sigma",
        chained=True,
    ),
    replace(
        _choice(
            "exercise",
            "`american` allows exercise at any time, at the current strike.",
            ("european", "american"),
            "european",
        ),
        later_aliases=("exercise_style",),
        synonyms=_words(
            european="e, eu, eur, euro, european style, european option, european exercise",
            american="a, am, ame, amer, american style, american option, american exercise",
        ),
    ),
    replace(
        _choice("day_count", "Turns dates into years.", tuple(DAY_COUNTS), "act/365f"),
        synonyms={"act/365": "act/365f", "act/365 fixed": "act/365f", "act/act isda": "act/act"},
    ),
    _choice(
        "lifecycle",
        "What has happened to the trade.",
        ("live", "extended", "exercised", "expired", "running_off"),
        "live",
    ),
    Field(
        "extensions_used",
        "Extensions taken by an `extended` trade.",
        low=0,
        high=MOST_DECISIONS,
        whole=True,
        default=1,
    ),
    Field("dilution", "Warrants per existing share; calls only.", low=0, high=100, default=0),
    _call_put("outer_type", "The side of the option on the option."),
    replace(_call_put("option_type2", "The side of the option on the second asset."), follows="option_type"),
    _amount("asset2_spot", "Today's price of the second asset.", in_market=True),
    _vol("asset2_vol", "The second asset's volatility."),
    _yield("asset2_dividend", "The second asset's dividend yield.", 0),
    _fraction("asset_corr", "Correlation of the two assets.", low=-1, in_market=True),
    _fraction("payout", "The share of its price that the stock pays out at `t1`.", high=0.999),
    _fraction("share", "The lender's share of the call on the property."),
    _fraction("recovery", "The share of the firm's value that a liquidation recovers."),
    *MODEL_FIELDS,
    *_since(
        2,
        replace(
            _choice("dividend_model", "How cash dividends enter the model.", DIVIDEND_MODELS, "escrowed"),
            in_market=True,
        ),
        replace(
            _choice(
                "extended_by",
                "Whose choice, or which side of `trigger`, extends a swap. "
                "A note or a rate swap has no default; `issuer` means `counterparty`.",
                EXTENDED_BY,
            ),
            default="holder",
            synonyms={"issuer": "counterparty"},
        ),
        _amount("trigger", "The spot beyond which a swap is extended."),
        Field("leverage", "Units a delivery, once a swap is extended.", low=0, high=1e6, open_ends=True, default=1),
        Field("frequency", "Between deliveries or coupons: years, or a period such as `1M`.", Kind.TEXT),
        Field("start", "Deliveries fall after this, and coupons accrue from it: a date, or years.", Kind.TEXT),
        Field("premium", "Paid for one unit when the trade was struck.", low=-_LARGEST, high=_LARGEST, money=True),
        Field(
            "fixing",
            "The spot on the last decision date, or at an early exercise.",
            low=-_LARGEST,
            high=_LARGEST,
            money=True,
        ),
    ),
    *_since(
        3,
        Field("trade_date", "The position is not held before this day, on which `premium` is paid.", Kind.DATE),
        replace(
            _choice("premium_unit", "`underlying` for a `premium` in units of the asset.", ("cash", "underlying")),
            synonyms={"coin": "underlying"},
        ),
        Field("contract_month", "The futures contract, such as `2027-03`, `Mar27` or `CLH7`.", Kind.TEXT),
        Field("notice_days", "Calendar days from each decision to its period's end.", low=0, high=3660, whole=True),
        Field("notice_date", "The first decision's date.", Kind.DATE),
        Field("calendar", f"The business days of deliveries and coupons: {CALENDARS}.", Kind.TEXT),
        Field("delivery_dates", "A swap's, joined by bars, in place of `frequency`.", Kind.TEXT),
        _choice(
            "averaging", "`daily` settles each delivery at its business days' mean price.", ("none", "daily"), "none"
        ),
        _choice("quantity_per", "`day` delivers a unit for each calendar day.", ("delivery", "day"), "delivery"),
        Field("payment_days", "Business days from a delivery to its payment.", low=0, high=260, whole=True),
        Field("maturity", "The last day that a note or a rate swap can be extended to: a date, or years.", Kind.TEXT),
        Field("extension", "How long each extension is, such as `1Y`; empty for one, to `maturity`.", Kind.TEXT),
        Field(
            "coupon",
            "A yearly rate, or several joined by bars: one up to `expiry`, then one an extension. The last repeats.",
            Kind.TEXT,
            percent=True,
        ),
        replace(
            _choice("fixed_leg", "Whether the holder of a rate swap receives or pays the coupons.", FIXED_LEGS),
            synonyms=_words(receive="rec, receiver, receives, receive fixed", pay="payer, pays, pay fixed"),
        ),
    ),
]

TRADE_FIELDS = {declared.name: declared for declared in _TRADE_FIELDS}

IN_UNDERLYING = TRADE_FIELDS["premium_unit"].encode("underlying")
SIGNED = {name: replace(TRADE_FIELDS[name], low=-_LARGEST) for name in ("spot", "strike")}
"""For linear contracts, such as a future, these may be 0 or below."""


@cache
def followed_columns(column: str) -> tuple[str, ...]:
    """A column, the one that it follows when empty, and so on."""
    follows = TRADE_FIELDS[column].follows
    return (column,) if follows is None else (column, *followed_columns(follows))


MARKET_FIELDS = {
    "underlying": replace(TRADE_FIELDS["underlying"], help="The name that trades refer to."),
    "tenor": Field(
        "tenor",
        "Years, a period such as `ON`, `3M` or `1Y6M`, or a date; empty for values that have no term.",
        Kind.TEXT,
    ),
    "as_of": Field("as_of", "The market's date, which is checked against `--as-of`.", Kind.DATE, since=2),
    **{
        declared.name: declared
        for declared in _since(
            2,
            _amount("strike", "With `tenor`, and `vol` or `local_vol`: one point of a smile or a surface."),
            Field(
                "local_vol",
                "With `tenor` and `strike`: Dupire's volatility.",
                low=0,
                high=20,
                open_ends=True,
                percent=True,
                usual=10,
            ),
            _amount("forward", "With `tenor`: a point of the forward curve, in place of `dividend`."),
            Field("cash_dividend", "With `tenor` as the ex-date.", low=0, high=_LARGEST, money=True),
        )
    },
    "future": Field(
        "future",
        "A futures contract's price, with its last trading day in `tenor`.",
        low=-_LARGEST,
        high=_LARGEST,
        money=True,
        since=3,
    ),
    "contract_month": TRADE_FIELDS["contract_month"],
    "fit_warning": Field(
        "fit_warning", "What `calibrate` warned of. Every trade on the underlying gets it.", Kind.TEXT, since=3
    ),
    **{name: declared for name, declared in TRADE_FIELDS.items() if declared.in_market},
}

SHIFTABLE = tuple(
    name
    for name, declared in MARKET_FIELDS.items()
    if declared.kind is Kind.NUMBER and declared.follows is None and name not in ("strike", "forward")
)

SCENARIO_FIELDS = {
    declared.name: declared
    for declared in (
        Field("scenario", "Its name. Rows with one name make one scenario.", Kind.TEXT, aliases=("name",)),
        Field("underlying", "The underlying to shift; empty for all.", Kind.TEXT),
        _choice(
            "column",
            "The input to shift, the model's `implied_vol`, or the `days` that pass.",
            (*SHIFTABLE, "implied_vol", "days"),
        ),
        Field("tenor", "The one point of the market's curve to shift; empty for all.", Kind.TEXT),
        replace(TRADE_FIELDS["contract_month"], help="The one futures contract to shift, in place of `tenor`."),
        Field("shift", "The size of the shift.", low=-_LARGEST, high=_LARGEST),
        replace(
            _choice(
                "shift_type", "`absolute` adds the shift; `relative` multiplies by 1 + shift.", ("absolute", "relative")
            ),
            synonyms={"abs": "absolute", "rel": "relative"},
        ),
    )
}


def _are_smiles(names: Collection[str]) -> bool:
    return "tenor" in names and "strike" in names and not {"product", "option_type", "t1", "expiry"} & set(names)


def _are_trades(names: Collection[str]) -> bool:
    return len(set(names) - {"tenor"}) > 2 and ("strike" in names or "strike2" in names) and not _are_smiles(names)


# Both have strikes, and it takes a `tenor` to tell a table of smiles from one of trades.
_WITH_TENOR = TRADE_FIELDS | {"tenor": MARKET_FIELDS["tenor"]}
TRADES = FileKind("trades", TRADE_FIELDS, _are_trades, (FileKind("market", _WITH_TENOR, _are_smiles),))
SCENARIOS = FileKind("scenarios", SCENARIO_FIELDS, lambda names: "shift" in names)
MARKET = FileKind(
    "market",
    MARKET_FIELDS,
    lambda names: "underlying" in names and len(names) > 1,
    (FileKind("trades", _WITH_TENOR, _are_trades), SCENARIOS),
)
