"""The columns of swaption quotes. Of several spellings of one, the earliest is read."""

from dataclasses import replace

from extcli.schema.fields import Field, FileKind, Kind
from extcli.schema.quotes import QUOTE_FIELDS

NORMAL_NAMES = (
    "normal_volatility normal_implied_vol implied_normal_vol atm_normal_vol normal_atm_vol normal_iv norm_vol "
    "vol_normal nvol normal bachelier_vol bachelier_volatility bp_vol bps_vol basis_point_vol"
)
_PLAIN_NAMES = "atm_vol implied_vol implied_volatility volatility vol mid_vol iv atm mid quote value px_last last"
_LENGTHS = "tenor term length maturity years"


def _text(name: str, help: str, aliases: str) -> Field:
    return Field(name, help, Kind.TEXT, aliases=tuple(aliases.split()))


def _vol(name: str, help: str, aliases: str) -> Field:
    """Its size tells its unit, so its range is checked after that. None reaches 1000, so 8,325 has a decimal comma."""
    return Field(name, help, low=0, high=1000, open_ends=True, aliases=tuple(aliases.split()))


_FIELDS = (
    _text("underlying", "The curve in `--market`. Each is fitted by itself.", "curve curve_name"),
    _text("currency", "Names the curve, where `underlying` does not.", "ccy"),
    _text(
        "tenor",
        "The option's expiry: a period such as `3M`, years, or a date. Beside `expiry`, it is the swap's tenor.",
        "term maturity",
    ),
    _text(
        "expiry",
        "In place of `tenor`.",
        "expiry_date exercise_date expiration_date option_expiry expiration t1 expiry_tenor exp option "
        + " ".join(f"{one}_{word}" for one in ("option", "opt") for word in _LENGTHS.split()),
    ),
    _text(
        "swap_tenor",
        "The length of the swap that starts at expiry, or the date of its end.",
        " ".join(f"{one}_{word}" for one in ("swap", "underlying") for word in _LENGTHS.split()) + " tail swap length",
    ),
    _text(
        "swaption",
        "Both at once, such as `1Yx5Y`, `3m10y` or `1x5`.",
        "label structure instrument name ticker description",
    ),
    _vol("normal_vol", "Bachelier's volatility of the swap rate, a year.", f"{NORMAL_NAMES} {_PLAIN_NAMES}"),
    _vol("bid", "With `ask`, for a file that has no `normal_vol`.", "bid_vol"),
    _vol("ask", "With `bid`.", "ask_vol offer"),
    Field(
        "unit",
        "Of the volatility. By default the header tells, or else its size. `bp_a_day` counts 252 days a year.",
        Kind.CHOICE,
        choices=("fraction", "percent", "bp", "bp_a_day"),
        synonyms={"decimal": "fraction", "%": "percent", "pct": "percent"}
        | dict.fromkeys(("bps", "basis_points", "bp/yr", "bp/year", "bps/yr", "bpa"), "bp")
        | dict.fromkeys(("bp/day", "bps/day", "daily_bp", "bpd"), "bp_a_day"),
        aliases=("units", "vol_unit"),
    ),
    Field(
        "vol_type",
        "A `lognormal` quote is left out.",
        Kind.CHOICE,
        choices=("normal", "lognormal"),
        synonyms=dict.fromkeys(("bachelier", "n", "normal_vol", "absolute", "rate_nvol"), "normal")
        | dict.fromkeys(("black", "ln", "sln", "shifted", "shifted_lognormal", "shifted_black"), "lognormal"),
        aliases=("volatility_type", "quote_type"),
    ),
    _text(
        "strike",
        "`ATM`, or a rate. A quote away from the money is left out.",
        "strike_rate strike_price fixed_rate",
    ),
    _text(
        "strike_offset",
        "From the money. A quote is left out unless it is 0 or `ATM`.",
        "offset strike_spread relative_strike moneyness",
    ),
    _text(
        "frequency",
        "Between the fixed payments: a period such as `6M`, or a word such as `semiannual`. By default a year.",
        "fixed_frequency fixed_leg_frequency fixed_freq payment_frequency pay_freq freq",
    ),
    replace(
        QUOTE_FIELDS["day_count"],
        help="Of the fixed payments. Under `act/360` a year accrues 365/360, and under the others 1.",
        aliases=("fixed_day_count", "fixed_leg_day_count", "dcc", "basis"),
    ),
    replace(QUOTE_FIELDS["as_of"], aliases=("quote_date", *QUOTE_FIELDS["as_of"].later_aliases), later_aliases=()),
    QUOTE_FIELDS["weight"],
)
SWAPTION_FIELDS = {declared.name: declared for declared in _FIELDS}
SWAPTIONS = FileKind(
    "quotes",
    SWAPTION_FIELDS,
    lambda names: (
        ("normal_vol" in names or "bid" in names)
        and ("swaption" in names or "swap_tenor" in names or ("tenor" in names and "expiry" in names))
    ),
)
