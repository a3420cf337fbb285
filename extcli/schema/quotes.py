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


def _also(declared: Field, aliases: str) -> Field:
    """With headers that earlier versions passed over, and that a stored file may use for something else."""
    return replace(declared, later_aliases=tuple(aliases.split()))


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
    Field("currency", "Names the curve in `--market` that gives the rate.", Kind.TEXT, since=3),
    Field("series", "Tells apart the contracts that expire on one day.", Kind.TEXT, aliases=("root", "trading_class")),
    _as_in_trades("option_type", "The option's side.", "cp_flag ce_pe option_typ optn_tp right cp type"),
    _as_in_trades("strike", "The strike.", "strike_price strike_pr strk_pric"),
    _as_in_trades("t1", "Years to expiry."),
    _also(
        _as_in_trades(
            "expiry",
            "A date in place of `t1`.",
            "expiration expiration_date expiry_date expiry_dt xpry_dt expire_date exp_date maturity",
        ),
        "expir_date option_expiration option_expiry expiration_dt maturity_date expires exp",
    ),
    Field("days_to_expiry", "Calendar days, for want of `t1` and `expiry`.", low=0, high=36500, aliases=("dte",)),
    _as_in_trades("day_count", "Turns dates into years."),
    _also(
        Field("as_of", "The quote's date, which stands in for `--as-of`.", Kind.DATE, aliases=("quote_date",)),
        "as_of_date valuation_date data_date effective_date business_date pricing_date snapshot_date quote_datetime "
        "trade_date trad_dt date",
    ),
    _money("bid", "With `ask`; their middle is fitted.", "bid_price best_bid best_bid_price bid_px bid_eod"),
    _money("ask", "With `bid`.", "ask_price best_ask best_ask_price ask_px ask_eod offer best_offer"),
    _money(
        "premium",
        "The price, for a quote without `bid` and `ask`.",
        "mid mid_price mark mark_price price option_price settlement_price settle_price settle settle_pr sttlm_pric",
    ),
    _money("last", "The last trade. Used only for an underlying with no other prices.", "last_price last_sale ltp"),
    _also(
        Field("last_trade_date", "Shows which last trades, bids and asks are stale.", Kind.DATE),
        "last_trade_time last_trade_datetime last_trade_date_edt last_trade_date_est last_traded last_date",
    ),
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
    Field(
        "multiplier",
        "Units in a contract. Prices that are too large to be for one unit are divided by it.",
        low=0,
        high=_LARGEST,
        open_ends=True,
        since=3,
    ),
    Field("weight", "Of the quote's squared error.", low=0, high=_LARGEST, default=1),
    _also(
        _as_in_trades("exercise", "`american` quotes are turned into European volatilities."),
        "exercise_type option_style contract_style ex_style style",
    ),
    _also(
        _as_in_trades(
            "spot",
            "Today's price of the asset.",
            "spot_price index_price estimated_delivery_price underlying_last underlying_value",
        ),
        "stock_price stock_price_close stk_px underlying_close active_underlying_price",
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
    Field("model_price", "What `price` gives on the written market, in cash for one unit, if it was priced again."),
)
PRICES = ("bid", "ask", "premium", "last", "implied_vol")


def _are_quotes(names: Collection[str]) -> bool:
    return "atm_vol" in names or (("strike" in names or "symbol" in names) and any(name in names for name in PRICES))


QUOTES = FileKind("quotes", QUOTE_FIELDS, _are_quotes)

DELTAS = (25, 10)
DELTA_TYPES = ("spot", "forward", "spot_adjusted", "forward_adjusted")


def _fx_number(name: str, help: str, aliases: str) -> Field:
    """Its size tells whether it is in percent, so its range is checked after that."""
    return Field(name, help, low=-_LARGEST, high=_LARGEST, percent=True, aliases=tuple(aliases.split()))


def _wing(name: str, delta: int, help: str, words: str) -> Field:
    sizes = (f"{delta}", f"{delta}d", f"{delta}_delta", f"{delta}δ")
    spellings = (one for word in words.split() for size in sizes for one in (f"{word}_{size}", f"{size}_{word}"))
    return _fx_number(f"{name}_{delta}", f"At {delta} delta: {help}.", " ".join(spellings))


_FX_FIELDS = (
    _as_in_trades("underlying", "The pair, such as `EURUSD`.", "pair currency_pair ccy_pair cross symbol ticker"),
    Field(
        "tenor",
        "A period such as `1W` or `3M`, years, or the expiry's date.",
        Kind.TEXT,
        aliases=("t1", "expiry", "expiry_date", "expiration", "maturity", "term", "period"),
    ),
    QUOTE_FIELDS["as_of"],
    _money("spot", "In the second currency, for one unit of the first.", "spot_rate spot_price fx_spot", False),
    _fx_number(
        "rate",
        "The second currency's zero rate, continuously compounded.",
        "domestic_rate dom_rate rate_dom rate_domestic r_dom rd quote_rate",
    ),
    _fx_number("dividend", "The first currency's.", "foreign_rate for_rate rate_for rate_foreign r_for rf base_rate"),
    _money("forward", "The outright, in place of either rate.", "forward_price forward_rate fwd outright", False),
    _fx_number("atm_vol", "The volatility at the money.", "atm atm_volatility vol_atm atm_iv atm_mid"),
    *(
        field
        for delta in DELTAS
        for field in (
            _wing("rr", delta, "the call's volatility less the put's", "rr risk_reversal"),
            _wing("bf", delta, "the butterfly", "bf fly butterfly str strangle"),
            _wing("call", delta, "the call's volatility, in place of those two", "call c"),
            _wing("put", delta, "the put's", "put p"),
        )
    ),
    Field(
        "butterfly",
        "`smile` is the mean of the call's and the put's volatility less `atm_vol`; `broker` prices a strangle.",
        Kind.CHOICE,
        choices=("smile", "broker"),
        default="smile",
        synonyms={"market": "broker"},
        aliases=("butterfly_type", "bf_type"),
    ),
    Field(
        "delta_type",
        "By default `spot` up to a year and `forward` beyond, adjusted unless the second currency is the dollar.",
        Kind.CHOICE,
        choices=DELTA_TYPES,
        synonyms={"fwd": "forward", "spot_pa": "spot_adjusted", "forward_pa": "forward_adjusted"},
        aliases=("delta_convention",),
    ),
    Field(
        "atm_type",
        "The strike of `atm_vol`: that of the delta-neutral `straddle`, or the `forward`.",
        Kind.CHOICE,
        choices=("straddle", "forward"),
        default="straddle",
        synonyms={"dns": "straddle", "delta_neutral": "straddle", "fwd": "forward", "atmf": "forward"},
        aliases=("atm_convention",),
    ),
    QUOTE_FIELDS["weight"],
)
FX_QUOTE_FIELDS = {declared.name: declared for declared in _FX_FIELDS}
FX_QUOTES = FileKind("quotes", FX_QUOTE_FIELDS, _are_quotes)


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
