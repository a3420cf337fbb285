"""The columns of option quotes and of futures' settlements. Of several spellings of one, the earliest is read."""

from collections.abc import Collection
from dataclasses import replace

from extcli.schema.fields import Field, FileKind, Kind
from extcli.schema.inputs import TRADE_FIELDS

_LARGEST = 1e30


def _as_in_trades(name: str, help: str, aliases: str = "") -> Field:
    declared = TRADE_FIELDS[name]
    spellings = (*declared.aliases, *declared.later_aliases, *aliases.split())
    return replace(declared, help=help, aliases=spellings, later_aliases=(), since=1)


def _money(name: str, help: str, aliases: str = "", may_be_zero: bool = True) -> Field:
    return Field(
        name, help, low=0, high=_LARGEST, open_ends=not may_be_zero, money=True, aliases=tuple(aliases.split())
    )


_FIELDS = (
    _as_in_trades("underlying", "Each is fitted by itself.", "underlying_symbol act_symbol tckr_symb base_currency"),
    Field(
        "symbol",
        "A contract's name, such as `SPXW260320C06600000` or `BTC-27MAR26-90000-C`. It gives the series, and the "
        "underlying, side, strike and expiry where no column does.",
        Kind.TEXT,
        aliases=("contract_symbol", "option_symbol", "instrument_name", "contract_name", "contract_id", "inst_id")
        + ("instrument", "contract", "ticker", "calls", "puts"),
    ),
    Field("series", "Tells apart the contracts that expire on one day.", Kind.TEXT, aliases=("root", "trading_class")),
    _as_in_trades("option_type", "The option's side.", "cp_flag ce_pe option_typ optn_tp right cp type"),
    _as_in_trades("strike", "The strike.", "strike_price strike_pr strk_pric"),
    _as_in_trades("t1", "Years to expiry."),
    _as_in_trades(
        "expiry",
        "A date in place of `t1`.",
        "expiration expiration_date expiry_date expiry_dt xpry_dt expire_date exp_date maturity",
    ),
    Field("days_to_expiry", "Calendar days, for want of `t1` and `expiry`.", low=0, high=36500, aliases=("dte",)),
    _as_in_trades("day_count", "Turns dates into years."),
    Field("as_of", "The quote's date, which stands in for `--as-of`.", Kind.DATE, aliases=("quote_date",)),
    _money("bid", "With `ask`; their middle is fitted.", "bid_price best_bid best_bid_price bid_px bid_eod"),
    _money("ask", "With `bid`.", "ask_price best_ask best_ask_price ask_px ask_eod offer best_offer"),
    _money(
        "premium",
        "The price, for a quote without `bid` and `ask`.",
        "mid mid_price mark mark_price price option_price settlement_price settle_price settle settle_pr sttlm_pric",
    ),
    _money("last", "The last trade. Used only for an underlying with no other prices.", "last_price last_sale ltp"),
    Field("last_trade_date", "A `last` from before the newest of these dates is stale.", Kind.DATE),
    Field(
        "implied_vol",
        "A Black volatility, for a quote without a price.",
        low=0,
        high=5,
        open_ends=True,
        percent=True,
        aliases=("implied_volatility", "mark_iv", "mark_vol", "iv", "impl_volatility", "vol", "volatility"),
    ),
    Field(
        "premium_unit",
        "`underlying` for prices in units of the asset, as on crypto exchanges. By default their size tells.",
        Kind.CHOICE,
        choices=("cash", "underlying"),
        synonyms={"coin": "underlying"},
    ),
    Field("weight", "Of the quote's squared error.", low=0, high=_LARGEST, default=1),
    _as_in_trades("exercise", "`american` quotes are turned into European volatilities."),
    _as_in_trades(
        "spot",
        "Today's price of the asset.",
        "spot_price index_price estimated_delivery_price underlying_last underlying_value",
    ),
    _money(
        "underlying_price",
        "The spot; but the expiry's forward for a coin, or where it differs between expiries.",
        "undrlyg_pric fwd_px",
        may_be_zero=False,
    ),
    _as_in_trades("rate", "Zero rate to expiry, continuously compounded. By default from put-call parity."),
    replace(_as_in_trades("dividend", "Dividend yield to expiry. By default from put-call parity."), default=None),
    _money(
        "forward",
        "The expiry's forward, in place of `dividend`; or its future.",
        "forward_price",
        may_be_zero=False,
    ),
    Field(
        "contract_month",
        "The month of the future that the option is on, such as `2027-03` or `CLH7`.",
        Kind.TEXT,
        aliases=("futures_month", "underlying_month", "underlying_contract"),
        since=3,
    ),
    Field(
        "premium_style",
        "`futures` for a premium that is margined and not paid at once, as for ICE's Brent options.",
        Kind.CHOICE,
        choices=("upfront", "futures"),
        default="upfront",
        since=3,
    ),
)

QUOTE_FIELDS = {declared.name: declared for declared in _FIELDS}
FIT_RESULTS = (
    Field("model_forward", "Of the quote's expiry, on the written market."),
    Field("bid_vol", "The Black volatility of the bid."),
    Field("ask_vol", "That of the ask."),
    Field("market_vol", "That of the quote; for an American one, without what early exercise adds."),
    Field("model_vol", "That of the fitted model, for quotes that were left out too."),
    Field("used", "`true` if the quote was fitted, or else `false`.", Kind.TEXT),
    Field("message", "Why it was left out.", Kind.TEXT),
    Field("reason_code", "`bad_quote`, or `cannot_fit` where the whole underlying failed.", Kind.TEXT),
)
PRICES = ("bid", "ask", "premium", "last", "implied_vol")


def _are_quotes(names: Collection[str]) -> bool:
    return ("strike" in names or "symbol" in names) and any(name in names for name in PRICES)


QUOTES = FileKind("quotes", QUOTE_FIELDS, _are_quotes)


def _settlement(name: str, help: str, aliases: str, kind: Kind = Kind.TEXT) -> Field:
    return Field(name, help, kind, low=-_LARGEST, high=_LARGEST, aliases=tuple(aliases.split()))


_SETTLEMENT_FIELDS = (
    _settlement(
        "product",
        "Such as `CL`, where a file has several.",
        "product_symbol product_code commodity_code root sym underlying commodity product_name",
    ),
    _settlement("symbol", "The product's name, or the contract's.", "ticker ric instrument security code"),
    _settlement(
        "contract", "Such as `CLH7` or `Crude Oil Mar 27`.", "contract_symbol contract_name contract_code name"
    ),
    _settlement(
        "contract_month",
        "Such as `2027-03` or `MAR 27`; beside `contract_year`, also `3`, `Mar` or `H`.",
        "delivery_month month mmy strip expiry_month contract_period delivery period",
    ),
    _settlement("contract_year", "The year of `contract_month`.", "delivery_year year expiry_year"),
    _settlement(
        "expiry",
        "The last trading day.",
        "last_trading_day last_trading_date last_trade_date last_trade_day ltd last_trd_dt expiry_date expiration_date "
        "expiration expires maturity_date maturity mat_dt tenor",
        Kind.DATE,
    ),
    _settlement(
        "future",
        "The settlement price.",
        "settle settlement settlement_price settle_price sett_price px_settle future_price futures_price close price",
        Kind.NUMBER,
    ),
    _settlement("last", "The last trade, for a file without settlements.", "last_price px_last latest", Kind.NUMBER),
    _settlement("strike", "A row that has one is an option, and is left out.", "strike_price strk_px", Kind.NUMBER),
    _settlement(
        "as_of",
        "The day of the price, which stands in for `--as-of`.",
        "trade_date business_date biz_dt quote_date price_date date settlement_date settle_date",
        Kind.DATE,
    ),
)
SETTLEMENT_FIELDS = {declared.name: declared for declared in _SETTLEMENT_FIELDS}
CONTRACT_NAMES = ("contract", "symbol", "contract_month", "expiry")
"""The columns that may say which contract a row is."""


def _are_settlements(names: Collection[str]) -> bool:
    return ("future" in names or "last" in names) and any(name in names for name in CONTRACT_NAMES)


SETTLEMENTS = FileKind("settlements", SETTLEMENT_FIELDS, _are_settlements)
