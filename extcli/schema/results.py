"""The one declaration of each result column, in the order in which results carry them."""

from dataclasses import replace

from extcli.contracts.contract import ACTIONS
from extcli.conventions.periods import MOST_DECISIONS
from extcli.risk.differences import ERROR_SUFFIX
from extcli.schema.fields import Field, Kind
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.model_inputs import PARAMETERS_WITH_GREEKS
from extcli.schema.reasons import STATUSES
from extcli.valuation.critical import CRITICAL_COLUMNS, date_suffix
from extcli.valuation.routes import METHODS

USED = "used_"
"""Before the name of an input that the trade's own column of that name may not hold."""

STATUS = (
    Field("status", "`warning` has numbers and a caveat; `error` has no numbers.", Kind.CHOICE, choices=STATUSES),
    Field("message", "File, line, trade, column and value, and what would be accepted.", Kind.TEXT),
)
REASON_CODE = Field("reason_code", "The code of each finding in `message`, joined by a bar.", Kind.TEXT, since=2)
UNITS = Field(USED + "units", "With `side` or `multiplier`: the signed units held, which `price` is multiplied by.")
MARKET_RECORD = Field(
    USED + "market",
    "With `--market`, on the first row of each underlying: its quotes as JSON, for `explain`.",
    Kind.TEXT,
    since=2,
)
AS_OF = Field("as_of", "The valuation date, with `--as-of`.", Kind.DATE)

_PRICE = Field("price", "Of one unit.")
_ERROR = Field("error_estimate", "Of `price`, absolute; the standard error for `mc`.")
_METHOD = Field("priced_by", "The method; empty for a trade that has ended.", Kind.CHOICE, choices=tuple(METHODS))

PRICE = (
    _PRICE,
    Field("value", "`price` times `quantity`, signed by `side`, times `multiplier`."),
    Field("vanilla_price", "Of one unit without the extension."),
    Field("extension_value", "`price` less `vanilla_price`."),
    _ERROR,
    _METHOD,
    Field("decision", "The decision, on the day that it is due.", Kind.CHOICE, choices=ACTIONS),
    Field("equity_value", "For `extendible_bond`: the firm less its debt."),
    Field("credit_spread", "For `extendible_bond`: the yield to the next face value, less the rate."),
)
OF_COUPONS = (
    Field("clean_price", "For a note or a rate swap: `price` less `accrued`.", since=3),
    Field("accrued", "The interest of the coupon that has begun; for a rate swap, net of the floating leg's.", since=3),
)
CROSS_CHECK = (
    Field("cross_check_price", "With `--cross-check`: the second method's price."),
    Field("cross_check_difference", "`cross_check_price` less `price`."),
    Field("cross_check_error_estimate", "Of `cross_check_price`."),
    replace(_METHOD, name="cross_checked_by", help="The second method."),
)
MODEL_RANGE = (
    Field("model_low", "With `--against`: the least `price` on any of the markets.", since=2),
    Field("model_high", "With `--against`: the greatest.", since=2),
)
REPORT_VALUE = Field("report_value", "With `--report-currency`: the position's value in that currency.", since=2)
REPORT_SCENARIO = (
    Field("report_base_value", "With `--report-currency`: `base_value` at today's rate.", since=2),
    replace(REPORT_VALUE, help="`scenario_value` at the scenario's rate."),
    Field("report_difference", "`report_value` less `report_base_value`.", since=2),
)
SCENARIO = (
    Field("scenario", "The scenario's name.", Kind.TEXT),
    Field("base_value", "The position's value without the shifts."),
    Field("scenario_value", "The position's value with them."),
    Field("difference", "`scenario_value` less `base_value`."),
    replace(_ERROR, help="Of one unit's price with the shifts."),
    _METHOD,
)
GREEKS = (
    _PRICE,
    Field("delta", "By spot, or for the same rise in every futures contract."),
    Field("gamma", "Twice by spot."),
    Field(
        "vega",
        "By volatility, per 1.00; by the root of `v0` under `heston` and `bates`; by `rate_vol` under `hull_white`.",
    ),
    Field("theta_per_day", "As time passes: a year's rate over 365."),
    Field("rho_rate", "By the rate curve, per 1.00."),
    Field("rho_dividend", "By the dividend curve, per 1.00."),
)
BLACK_VEGA = Field(
    "black_vega",
    "By the Black volatility at the forward of the trade's last date, per 1.00, under every model.",
    since=2,
)
POSITION_GREEKS = tuple(
    Field(f"position_{name}", meaning, since=2)
    for name, meaning in {
        "value": "`price` times the signed units held.",
        "delta": "In units of the underlying.",
        "gamma": "The change in `position_delta` for 1% of spot.",
        "vega": "For one point (0.01) of Black volatility.",
        "theta": "For one day.",
        "rho": "For one basis point of the rate.",
        "rho_dividend": "For one basis point of the dividend yield or foreign rate.",
    }.items()
)
RATE_GREEKS = (
    Field("convexity", "For a note or a rate swap: twice by the rate curve, per 1.00.", since=3),
    Field(
        "normal_vega",
        "By the normal volatility of the swaption from its next decision to its maturity, at the money, per 1.00. "
        "For an option with `rate_vol` and no decision ahead, the swaption starts halfway to its expiry.",
        since=3,
    ),
)
POSITION_RATE_GREEKS = (
    Field("position_convexity", "The change in `position_rho` for one basis point of the rate.", since=3),
    Field("position_normal_vega", "For one basis point of normal volatility.", since=3),
)
SECOND_ORDER = (Field("vanna", "By spot and volatility."), Field("volga", "Twice by volatility."))
PARAMETER_GREEKS = {
    column: Field(
        f"d_{column}",
        f"By `{column}`, where the book has that input.",
        since=TRADE_FIELDS[column].since,
    )
    for column in PARAMETERS_WITH_GREEKS
}


def greek_error(greek: Field) -> Field:
    return Field(greek.name + ERROR_SUFFIX, f"The error estimate of `{greek.name}`.", since=max(greek.since, 2))


ACCURACY = (_ERROR, _METHOD)
BUCKETS = (
    Field(
        "curve",
        "The market's curve; empty for a trade that has ended.",
        Kind.CHOICE,
        choices=("vol", "rate", "dividend", "asset2_vol", "asset2_dividend", "future", "rate_vol"),
    ),
    Field("tenor", "Its point, as the market file spells it; empty for a flat value or the trade's own.", Kind.TEXT),
    Field("sensitivity", "Of one unit's price to that point, per 1.00."),
    Field(
        "position_sensitivity",
        "The position's, for a point of `vol` or a basis point of a rate or `rate_vol`; for a future, in its units.",
    ),
    Field("tenor_years", "`tenor` in years."),
    Field("sensitivity_error", "The error estimate of `sensitivity`."),
    _METHOD,
)
TENOR_MONTH = Field("tenor_month", "Where the market lists futures: the month of that contract.", Kind.TEXT, since=3)
SCHEDULE_ROWS = tuple(
    replace(one, since=3)
    for one in (
        Field("period", "Counted from 1.", Kind.CHOICE, choices=tuple(map(str, range(1, MOST_DECISIONS + 2)))),
        Field("event", "What happens.", Kind.CHOICE, choices=("delivery", "decision", "expiry", "coupon")),
        Field("fixing_start", "The first day whose price counts, or on which a coupon accrues.", Kind.DATE),
        Field("fixing_end", "The last; a decision's or an expiry's own day.", Kind.DATE),
        Field("contract", "The futures contract that is read: its month, or else its tenor.", Kind.TEXT),
        Field("payment_date", "Of a delivery or a coupon.", Kind.DATE),
        Field("delivered_units", "For one unit of the trade; for a coupon, the years that it accrues."),
        Field("period_strike", "That period's strike, or its coupon."),
        Field("fixed_price", "The mean of the fixings, for days that are past."),
        Field("years", "To `fixing_end`, as it was priced."),
    )
)

_DECISION = (
    *(
        Field(
            name,
            "Ascending spots, or the swap rate to maturity, where extension starts or stops at the decision date.",
        )
        for name in CRITICAL_COLUMNS
    ),
    Field("regions", "The decisions from low spot to high, joined by a bar.", Kind.TEXT),
)
CRITICAL = (
    *_DECISION,
    Field("extension_probability", "Risk-neutral, at the next decision date."),
    Field("best_extension", "For `flexible`: the lender's best period in years, on a default at `spot`."),
    Field("extension_gain", "For `flexible`: what that gains over liquidation."),
    Field(
        "exercise_boundary",
        "For an American option under `bs` with no extension ahead: the spot beyond which to exercise today.",
        since=2,
    ),
)
FORWARD_RATE = Field(
    "forward_rate",
    "For an option with `rate_vol`, whose critical values move with the rate: the rate over the extension at which "
    "they stand. It is today's forward rate.",
    since=3,
)
RATE_DECISIONS = (
    Field(
        "swap_rate", "For a note or a rate swap: today's forward rate of the swap that `critical_1` is for.", since=3
    ),
    Field("expected_life", "The years to its end, on the risk-neutral average.", since=3),
    Field(
        "critical_rates", "Each decision's `critical_1`, joined by bars; empty where it has none.", Kind.TEXT, since=3
    ),
    Field("extension_probabilities", "The chance of each extension being made, joined by bars.", Kind.TEXT, since=3),
)

EXPLAIN_PARTS = {
    "time": "From the days that passed, with the deliveries and coupons that they brought.",
    "spot": "From the spots, after that.",
    "volatility": "From `vol`, `local_vol`, `v0`, `asset2_vol` and `rate_vol`, after that.",
    "rates": "From rates, spreads, dividends and forward curves, after that.",
    "other": "From the other inputs, the model and the method.",
    "new": "Today's value of a trade that was not in yesterday's file.",
    "ended": "The value that a trade had when it was exercised, expired or left the file, taken away.",
    "amended": "From an extension, or from new terms or a new quantity, once the market has moved.",
}
EXPLAIN = (
    *(TRADE_FIELDS[name] for name in ("trade_id", "underlying", "currency")),
    Field("value_yesterday", "The first file's `value`."),
    Field("value_today", "The second file's `value`."),
    Field("change", "Their difference, and the sum of the parts."),
    *(Field(name, meaning) for name, meaning in EXPLAIN_PARTS.items()),
    *STATUS,
    REASON_CODE,
    Field("cash", "Received between the two dates: exercise proceeds, fees, deliveries and premiums."),
    Field("pnl", "`change` plus `cash`."),
    Field("as_of_yesterday", "The first file's valuation date.", Kind.DATE),
    Field("as_of_today", "The second file's.", Kind.DATE),
)
EXPLAIN_REPORTED = (
    Field("report_value_yesterday", "With `--report-currency`: `value_yesterday` at yesterday's rate."),
    replace(REPORT_VALUE, help="`value_today` at today's rate."),
    Field("report_change", "Their difference, and the sum of the `report_` parts."),
    *(Field(f"report_{name}", f"`{name}` at today's rate.") for name in EXPLAIN_PARTS),
    Field("report_fx", "The part that is from the move in the exchange rate, on `value_yesterday`."),
    Field("report_cash", "`cash` at today's rate."),
    Field("report_pnl", "`report_change` plus `report_cash`."),
)
INCOME = (
    Field("income", "The part of `cash` that is deliveries, coupons and dividends.", since=3),
    Field("report_income", "With `--report-currency`: `income` at today's rate.", since=3),
)


def implied(unknown: str) -> tuple[Field, ...]:
    return (
        Field(f"implied_{unknown}", f"The `{unknown}` at which `price` equals `premium`; the lowest of several."),
        Field(f"implied_{unknown}{ERROR_SUFFIX}", "Its error estimate; empty where the premium hardly determines it."),
        _METHOD,
    )


def later_decision(date: int) -> tuple[Field, ...]:
    """The critical values of a decision after the next, whose `date` is 0."""
    suffix = date_suffix(date)
    return tuple(
        replace(one, name=one.name + suffix, help=f"`{one.name}` of decision {date + 1}.") for one in _DECISION
    )


def used_input(column: str) -> Field:
    return replace(
        TRADE_FIELDS[column],
        name=USED + column,
        help=f"The `{column}` that was priced.",
        aliases=(),
        later_aliases=(),
        # Formats 1 and 2 both took every `used_` name from a user's column.
        since=1 if TRADE_FIELDS[column].since <= 2 else TRADE_FIELDS[column].since,
    )
