"""The codes in `reason_code`. A message's words may change between releases; a code and its meaning never do."""

from enum import StrEnum
from typing import Self

STATUSES = ("ok", "warning", "error")
WARNING, ERROR = 1, 2


class Reason(StrEnum):
    meaning: str

    def __new__(cls, code: str, meaning: str = "") -> Self:
        member = str.__new__(cls, code)
        member._value_, member.meaning = code, meaning
        return member

    MALFORMED_ROW = "malformed_row", "The line cannot be split into the header's cells."
    SHORT_ROW = "short_row", "The line has fewer cells than the header."
    UNREADABLE_CELL = "unreadable_cell", "The cell is not the number, date or word that its column takes."
    AMBIGUOUS_CELL = "ambiguous_cell", "The cell can be read in two ways."
    MISSING_VALUE = "missing_value", "Nothing supplies an input that the trade needs."
    OUT_OF_RANGE = "out_of_range", "A value lies outside its column's range."
    UNUSUAL_VALUE = "unusual_value", "A value is accepted, but is probably in the wrong unit."
    FAILED_LOOKUP = "failed_lookup", "A cell holds `#N/A`, or a formula that was never calculated."
    EMPTY_QUANTITY = "empty_quantity", "The `quantity` cell is empty, so one contract is held."
    TIME_DROPPED = "time_dropped", "An expiry on the valuation date has a time of day, which is not counted."
    DOUBTFUL_ENCODING = "doubtful_encoding", "The text is not UTF-8, and does not look like Windows-1252."
    HIDDEN_SHEET = "hidden_sheet", "The row comes from a hidden sheet."
    UNMATCHED_OPTION = "unmatched_option", "A `--rename` or `--percent` matches no header."
    DUPLICATE_ID = "duplicate_id", "Another row has the same `trade_id`."
    UNREAD_COLUMN = "unread_column", "A column that was not read probably holds one of the trade's inputs."
    UNUSED_CELL = "unused_cell", "A filled cell that the product and model do not use."
    INCONSISTENT_TERMS = "inconsistent_terms", "The terms contradict each other, or the product."
    LIFECYCLE_MISMATCH = "lifecycle_mismatch", "`lifecycle` or `extensions_used` does not fit the dates or the product."
    PAST_LAST_DATE = "past_last_date", "The trade's last date is past, so it is worth 0 whatever `lifecycle` says."
    MISSING_HISTORY = "missing_history", "A day that is past lacks its fixing or its choice."
    BAD_HISTORY = "bad_history", "A fixing or an event cannot be used, or the contract does not allow it."
    DOUBTFUL_PREMIUM = (
        "doubtful_premium",
        "A position changed with no `premium`, or one far from the price.",
    )
    NEGATIVE_FORWARD_VARIANCE = "negative_forward_variance", "The total variance falls from one date to the next."
    UNPRICED_FEATURE = "unpriced_feature", "The trade has a feature that the price leaves out."
    UNKNOWN_UNDERLYING = "unknown_underlying", "The market file has no such underlying."
    MARKET_DATA = "market_data", "The underlying's rows in the market file have a fault or a caveat."
    STALE_MARKET = "stale_market", "The market's `as_of` is not the valuation date."
    NO_METHOD = "no_method", "No method, or not the one asked for, prices this product under this model."
    NO_RESULT = "no_result", "The method gave no finite number."
    ENGINE_FAULT = "engine_fault", "A fault of ours stopped the method; `--verbose` shows where."
    OUTSIDE_BOUNDS = "outside_bounds", "The method's price broke a bound that must hold, by more than its error."
    TOLERANCE_MISSED = "tolerance_missed", "The error estimate is above the tolerance."
    GREEKS_UNCERTAIN = "greeks_uncertain", "One of the main Greeks may be off by over 1%."
    RARE_PATHS = "rare_paths", "The value lies in paths too rare to simulate."
    FIXED_BOUNDARY_LOSES = "fixed_boundary_loses", "`boundary=fixed` leaves the price below the vanilla's."
    CRITICAL_VALUES_OMITTED = "critical_values_omitted", "There are more critical values than columns for them."
    NOT_CROSS_CHECKED = "not_cross_checked", "The second method does not price this trade."
    CROSS_CHECK_DISAGREES = "cross_check_disagrees", "Two methods differ by more than their error estimates."
    DIVIDENDS_TOO_LARGE = (
        "dividends_too_large",
        "The escrowed dividends are worth more than the spot, or than a strike.",
    )
    SMILE_SLOPE = "smile_slope", "The price leaves out the smile's slope, which is worth over 1% of it."
    ONE_FACTOR = "one_factor", "The model moves all futures alike, though the far ones are quoted to move less."
    ESCROW_GAP = "escrow_gap", "Escrowed dividends leave the price over 1% below its own vanilla's, booked alone."
    NO_SOLUTION = "no_solution", "No value of the input that `implied` solves for gives the premium."
    SEVERAL_SOLUTIONS = "several_solutions", "More than one value gives the premium, or it hardly depends on the input."
    NOT_COMPARED = "not_compared", "The trade has its own cell for what a market of `--against` would change."
    MISSING_RATE = "missing_rate", "The market has no exchange rate from the row's currency to `--report-currency`."
    FALLS_DUE = "falls_due", "A decision, an expiry, a delivery or a dividend comes within a scenario's `days`."
    BAD_QUOTE = "bad_quote", "A quote was left out of a fit."
    CANNOT_FIT = "cannot_fit", "An underlying's quotes do not allow the model."
    UNPAIRED = "unpaired", "`explain` cannot match the row with one in the other file."
    VANISHED = "vanished", "`explain` found a live trade in the first file, and none of its name in the second."
    WRONG_ORDER = "wrong_order", "`explain` was given the later file first."
    CASH_ESTIMATED = "cash_estimated", "`explain` had to assume the spot, the date or the price behind `cash`."
    NOT_REPRODUCED = "not_reproduced", "`explain` does not get a file's price again from what the file records."
    EARLIER_FINDING = "earlier_finding", "`explain` read a value that came with a warning, or found none."
