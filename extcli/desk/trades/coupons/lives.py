"""What has become of each note and rate swap: by its own cells, and by the recorded events."""

from dataclasses import dataclass

import numpy as np

from extcli.desk.history.events import KINDS, TradeEvents
from extcli.desk.history.history_file import as_date
from extcli.desk.trades.checks.event_checks import EventChecks
from extcli.desk.trades.coupons.dates import CouponDates
from extcli.desk.trades.coupons.overnight import OvernightRates
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.ledger import Ledger
from extcli.desk.trades.lifecycle import EXPIRED, EXTENDED, LIVE, RUNNING_OFF, extensions_said
from extcli.desk.trades.schedules.frequencies import parts_of_like_size
from extcli.numerics.arrays import Array, row_sum, take
from extcli.schema.reasons import Reason

_FIRST_DAY = 10_957
"""Of the year 2000. The cash of a trade that does not say when it began is counted from here."""


@dataclass(frozen=True)
class Lives:
    dates: CouponDates
    used: Array
    """The extensions so far."""
    stopped: Array
    """It will not be extended again, though it could have been."""

    @classmethod
    def of(cls, dated: DatedBatch, dates: CouponDates) -> "Lives":
        used = np.nan_to_num(extensions_said(dated)[dates.rows], posinf=0).clip(0, dates.decisions).astype(int)
        return cls(dates, used, dated.with_default("lifecycle")[dates.rows] > EXTENDED)

    @property
    def decisions_ahead(self) -> Array:
        return np.where(self.stopped, 0, self.dates.decisions - self.used)

    @property
    def next_decision(self) -> Array:
        return np.where(self.stopped, np.inf, self.dates.decided_on(self.used))

    @property
    def period_end(self) -> Array:
        return self.dates.period_ends(self.used)

    def write(self, dated: DatedBatch, lifecycles: Array, among: Array) -> None:
        for name, cells in {"lifecycle": lifecycles, "extensions_used": self.used}.items():
            dated.values[name] = dated.cells(name).copy()
            dated.values[name][self.dates.rows[among]] = cells[among]


def _with_choices(lives: Lives, choices: TradeEvents, checks: EventChecks) -> Lives:
    """A choice shows that the trade was extended on every date before it."""
    trades = lives.dates.rows.searchsorted(choices.rows)
    dates, kinds = take(lives.dates, trades), np.array(KINDS)[choices.kinds.astype(int)]
    periods = np.arange(max(dates.decisions.max(), 1))[:, None] + 0 * trades
    days = dates.decided_on(periods)
    # Where a calendar has moved the date, either day names the decision.
    unmoved = days + dates.due(dates.end_steps(periods)) - dates.period_ends(periods)
    gaps = np.minimum(np.abs(days - choices.days), np.abs(unmoved - choices.days))
    period, is_on_date = gaps.argmin(axis=0), (gaps.min(axis=0) == 0) & ~dates.in_years
    nearest = days[period, np.arange(trades.size)]

    def why(at: int) -> str:
        if dates.in_years[at]:
            return "a choice needs the trade's dates, and not years"
        if np.isinf(nearest[at]):
            return "the trade has no choice to make"
        return f"the contract leaves no choice on that day; the nearest is on {as_date(nearest[at])}"

    checks.report(choices, ~is_on_date, why)
    checks.report(
        choices,
        is_on_date & (kinds == "exercise"),
        lambda _: "it is unclear: record extend, or lapse if the trade is called",
    )
    used, stops = lives.used.copy(), np.full(lives.used.size, np.inf)
    extends, lapses = (is_on_date & (kinds == word) for word in ("extend", "lapse"))
    np.maximum.at(used, trades[extends], period[extends] + 1)
    np.minimum.at(stops, trades[lapses], period[lapses])
    at_odds = lapses & ((period < used[trades]) | (period > stops[trades]))
    checks.report(choices, at_odds, lambda _: "another event, or the trade's lifecycle, says otherwise")
    return Lives(lives.dates, np.where(np.isfinite(stops), stops, used).astype(int), lives.stopped | np.isfinite(stops))


def _pay(dated: DatedBatch, lives: Lives, ledger: Ledger, after: Array) -> None:
    """To the position of the day before, since a day's price leaves its payments out."""
    dates, rows, today = lives.dates, lives.dates.rows, lives.dates.today
    coupons = dates.coupons(
        after, np.maximum(dates.end_steps(lives.used), dates.steps_to(np.full(rows.size, today)) - 15)
    )
    held = ledger.positions.held(rows + 0 * coupons.periods, coupons.ends - 1) * (coupons.ends <= today)
    legs, amounts = dated.cells("fixed_leg")[rows], coupons.rates * coupons.accruals
    is_swap = np.isfinite(legs)
    if (floats := (held != 0) & (coupons.ends > coupons.starts) & is_swap).any():
        overnight, owners = OvernightRates(dated), np.broadcast_to(rows, floats.shape)
        early = floats & (coupons.starts < overnight.first_days(rows))
        np.fmax.at(ledger.gap, owners[early], coupons.ends[early] - 1)
        held[early], floats = 0, floats & ~early
        found = overnight.compounded(owners[floats], coupons.starts[floats], coupons.ends[floats])
        overnight.report(owners[floats], found, is_needed=False)
        amounts[floats] -= found.growth - 1
    ledger.receive(rows, np.where(is_swap, 1 - 2 * legs, 1) * row_sum(held * amounts), delivered=True)
    # Without notice, the price on the last day has the principal in it until the choice is known.
    ends = lives.period_end
    repaid = ~is_swap & (lives.decisions_ahead == 0) & (ends <= today)
    ledger.receive(rows, repaid * ledger.positions.held(rows, ends - (dates.decided_on(lives.used) != ends)))


def replay_coupons(dated: DatedBatch, ledger: Ledger, choices: TradeEvents, checks: EventChecks) -> Array:
    """Follow the events, and count the cash. Gives the day on which each of `dated.coupons` ended, or NaN."""
    assert dated.coupons is not None
    lives = said = Lives.of(dated, dates := dated.coupons)
    rows = dates.rows
    if (own := np.flatnonzero(np.isin(choices.rows, rows[~lives.stopped]))).size:
        lives = _with_choices(lives, take(choices, own), checks)
    # Nobody need record what became of a position that was closed.
    due = np.minimum(lives.next_decision, dates.today)
    closed = (due < dates.today) & (ledger.units[rows] == 0) & (ledger.positions.held(rows, due) == 0)
    lives = Lives(dates, lives.used, lives.stopped | closed)
    lives.write(
        dated,
        np.where(lives.stopped, RUNNING_OFF, EXTENDED),
        (lives.stopped != said.stopped) | (lives.used > said.used),
    )
    after = np.fmax(np.maximum(dates.start, _FIRST_DAY), dated.cells("trade_date")[rows])
    (followed,) = (~dates.in_years & (after < dates.today)).nonzero()
    for among in parts_of_like_size((dates.today - after[followed]) / 365 / dates.frequency[followed]):
        _pay(dated, take(lives, followed[among]), ledger, after[followed[among]])
    return np.where(lives.decisions_ahead == 0, lives.period_end, np.nan)


def _check_cells(dated: DatedBatch, lives: Lives) -> None:
    dates, rows, findings = lives.dates, lives.dates.rows, dated.rows.findings
    lifecycles, said = dated.with_default("lifecycle")[rows], extensions_said(dated)[rows]

    def refuse(wrong: Array, column: str, why: str | list[str]) -> None:
        findings.error(Reason.LIFECYCLE_MISMATCH, rows[wrong], column, why)

    odd = np.isfinite(said) & ((said > dates.decisions) | ((lifecycles == EXTENDED) & (said < 1)))
    texts = [
        f"expected 1 to {most} for this trade" if most else "this trade cannot be extended"
        for most in dates.decisions[odd]
    ]
    refuse(odd, "extensions_used", texts)
    refuse((lifecycles == LIVE) & (said > 0), "extensions_used", "lifecycle must then be extended")
    last_made = np.where(lifecycles == RUNNING_OFF, lives.used, lives.used - 1)
    # A recorded choice may be dated before a calendar moves its day.
    early = ~odd & (last_made >= 0) & (dates.decided_on(last_made) > dates.today + 7 * dated.has("calendar")[rows])
    refuse(
        early & np.isin(lifecycles, (EXTENDED, RUNNING_OFF)),
        "lifecycle",
        "that needs a decision that is still ahead, or that the trade does not have",
    )


def _ask_for_choices(dated: DatedBatch, lives: Lives) -> None:
    dates, history, days = lives.dates, dated.context.history, lives.next_decision
    (overdue,) = (days < dates.today).nonzero()
    names, texts = dated.rows.text("trade_id").gather(rows := dates.rows[overdue]), []
    for at, name in zip(overdue.tolist(), names, strict=True):
        own = take(dates, np.array([at]))
        every = own.decided_on(np.arange(own.decisions[0])[:, None])[:, 0]
        made = np.count_nonzero(every < dates.today)
        when = (
            f"{-dates.years_to(every[made - 1]):.4g} years ago"
            if dates.in_years[at]
            else f"of {as_date(every[made - 1])}"
        )
        remedy = f"set lifecycle to extended with extensions_used {made}, or to expired; or record it in --events"
        if history is not None and not dates.in_years[at]:
            remedy = history.events.line_to_add(name, every[made - 1], ["extend", "lapse"])
        texts.append(f"its decision {when} is past, and no choice is recorded; {remedy}")
    dated.rows.findings.error(
        Reason.LIFECYCLE_MISMATCH if history is None else Reason.MISSING_HISTORY, rows, None, texts
    )


def advance_coupons(dated: DatedBatch) -> None:
    """A trade that is not extended goes on to its period's end, and ends there."""
    if (dates := dated.coupons) is None:
        return
    lives, rows, today = Lives.of(dated, dates), dates.rows, dates.today
    _check_cells(dated, lives)
    _ask_for_choices(dated, lives)
    said, ends = dated.with_default("lifecycle")[rows], lives.period_end
    has_ended = lives.stopped & (said != RUNNING_OFF)
    runs_off = has_ended & ~dated.lapsed[rows] & (dates.decided_on(lives.used) <= today) & (ends > today)
    is_over = ~has_ended & (lives.decisions_ahead == 0) & (ends <= today)
    is_over &= ~dated.rows.findings.errors_in(("lifecycle", "extensions_used"), len(dated.rows))[rows]
    dated.lapsed[rows] |= is_over & ~lives.stopped & (ends < today) & (dated.context.history is None)
    lives.write(dated, np.where(runs_off, RUNNING_OFF, EXPIRED), runs_off | is_over)
