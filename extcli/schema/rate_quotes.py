"""The columns of a file of interest rates, for each kind of quote that `curve` reads."""

from extcli.schema.fields import Field, FileKind, Kind

_GENERAL = "mid mid_rate mid_yield rate yield interest_rate quote close last px_last last_price value obs_value"
_OWN_NAMES = {
    "zero": "zero_rate zero zero_yield zero_coupon_rate zero_coupon_yield zc_rate zc spot_rate spot spot_yield r",
    "discount": "discount_factor discount_factors df dfs disc_factor discount_fact factor zero_price mid value price",
    "par": "par_yield par_rate par ytm yield_to_maturity cmt market_rate",
    "ois": "ois_rate ois swap_rate fixed_rate par_rate market_rate sofr estr sonia",
}


def _with_units(names: str, units: str) -> tuple[str, ...]:
    return tuple(f"{name}{unit}" for name in names.split() for unit in ("", *(f"_{one}" for one in units.split())))


def _number(name: str, help: str, names: str) -> Field:
    # No quote reaches 1000, so the comma of 3,125 is decimal.
    aliases = _with_units(names, "% in_% %_pa pct percent in_percent bp bps")
    return Field(name, help, low=-1000, high=1000, open_ends=True, aliases=aliases)


def _text(name: str, help: str, names: str, units: str = "") -> Field:
    return Field(name, help, Kind.TEXT, aliases=_with_units(names, units))


_TIME_UNITS = "years year yrs y in_years months in_months days in_days"
_SHARED = (
    _text(
        "tenor",
        "Years, a period such as `3M`, or a date.",
        "tenor term pillar period t time ttm time_to_maturity years year yrs year_fraction months days data_type_fm",
        _TIME_UNITS,
    ),
    _text(
        "maturity",
        "As `tenor`, where a file has both a period and its last day.",
        "maturity_date end_date pillar_date maturity mty expiry expiry_date",
        _TIME_UNITS,
    ),
    _text("tenor_unit", "`days`, `weeks`, `months` or `years`, for a bare number.", "term_unit period_unit"),
    _text("unit", "The unit of the tenor, or of the rate.", "units"),
    _text(
        "product", "The curve, where a file has several.", "curve curve_name curve_id underlying currency ccy country"
    ),
    _number("bid", "With `ask`, for a file that has no mid.", "bid bid_rate bid_yield"),
    _number("ask", "With `bid`.", "ask ask_rate ask_yield offer"),
    Field(
        "as_of",
        "The day of the quote, which stands in for `--as-of`.",
        Kind.DATE,
        aliases=_with_units(
            "as_of_date curve_date valuation_date quote_date trade_date business_date observation_date reference_date "
            "record_date effective_date new_date time_period date",
            "",
        ),
    ),
)


def _kind(quotes: str) -> FileKind:
    name, general = ("discount", "") if quotes == "discount" else ("rate", _GENERAL)
    # Of a vendor's market rate, zero rate and discount factor, the one that was asked for is read.
    quote = _number(name, "The quote.", f"{_OWN_NAMES[quotes]} {general}")
    return FileKind(
        "rates",
        {declared.name: declared for declared in (quote, *_SHARED)},
        lambda names: (name in names or "bid" in names) and ("tenor" in names or "maturity" in names),
    )


RATE_QUOTES = {quotes: _kind(quotes) for quotes in _OWN_NAMES}


def quote_field(kind: FileKind) -> str:
    return next(iter(kind.fields))
