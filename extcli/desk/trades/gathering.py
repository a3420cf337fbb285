"""Each route's trades, with every input from the trade, then the market, then the defaults."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from extcli.contracts.declaration import NOTICE
from extcli.conventions.periods import CURVES, column_of, family_of
from extcli.desk.trades.coupons.terms import coupon_terms, flag_choices
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.from_market import implied_by_market
from extcli.desk.trades.ledger import Ledger
from extcli.desk.trades.positions import units_booked
from extcli.desk.trades.routing import routes
from extcli.desk.trades.schedules.contract_vols import with_contract_vols
from extcli.desk.trades.schedules.listed_futures import futures_spots
from extcli.desk.trades.schedules.strips import strips
from extcli.desk.trades.trade_market import market_of
from extcli.engines.method import Need
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, Terms, arrays_in, take
from extcli.numerics.elementwise import first_filled, has_nan
from extcli.schema.inputs import TRADE_FIELDS, followed_columns
from extcli.schema.reasons import ERROR
from extcli.valuation.left_out import SECOND_VOL_TO_DECISION
from extcli.valuation.routes import Route
from extcli.valuation.trades import Trades, dates_of, restricted
from extcli.valuation.unknowns import unknown_columns

_NUMBERS_AT_ONCE = 2_000_000
_FOR_EVER = 100.0
"""In years: the horizon of a trade that has no date."""


def in_pieces(copies: list[tuple[Trades, int]]) -> Iterator[list[tuple[int, Array]]]:
    """From how many copies of its trades each group needs: as many at a time as fit in memory. A piece is
    a group's index and the numbers of its copies."""
    pieces, held = list[tuple[int, Array]](), 0
    for index, (group, count) in enumerate(copies):
        each = sum(array.size for array in arrays_in(group)) // group.rows.size
        step = max(_NUMBERS_AT_ONCE // each, 1)
        for start in range(0, count, step):
            piece = np.arange(start, min(start + step, count))
            if pieces and held + each * piece.size > _NUMBERS_AT_ONCE:
                yield pieces
                pieces, held = [], 0
            pieces.append((index, piece))
            held += each * piece.size
    if pieces:
        yield pieces


@lru_cache(64)
def _throughout(value: float, count: int) -> Array:
    """Read-only, and it takes no memory."""
    return np.broadcast_to(value, count)


def _trial_value(column: str, terms: Terms, own: Callable[[str], Array | None]) -> Array:
    """Stands for an unknown while the other terms are checked. Equal strikes see no negative forward variance."""
    family = family_of(column)[0]
    if family != "strike":
        return np.full(terms["t1" if "t1" in terms else "spot"].size, 0.2 if family == "vol" else 0.0)
    strike = first_filled(terms.get("strike"), own("strike2") if column == "strike" else None, terms["spot"])
    return np.where(np.isfinite(strike) & (strike > 0), strike, 1.0)


def _gather(dated: DatedBatch, route: Route, rows: Array) -> Terms:
    everyone = rows.size == len(dated.rows)
    terms = {"t1": _throughout(_FOR_EVER, rows.size)} if route.declared.perpetual else {}

    def own(column: str) -> Array | None:
        """The trade's cell, or the nearest one that it follows."""
        filled = [dated.values[name] for name in followed_columns(column) if name in dated.values]
        return first_filled(*(cells if everyone else cells[rows] for cells in filled))

    def quoted(column: str) -> Array | None:
        family, period = family_of(column)
        if family.startswith("asset2_"):
            second = dated.from_market(family.removeprefix("asset2_"), rows, terms["t2"], "underlying2")
            return first_filled(second, dated.from_market(column, rows))
        if column == "rate_vol":
            return dated.from_market(column, rows, terms[column_of("t", route.periods - 1)])
        if period is None or family not in CURVES or (family == "vol" and not route.dynamics.vol_curve):
            return dated.from_market(column, rows)
        by_date = (dated.from_market(column_of(family, earlier), rows) for earlier in range(period, 0, -1))
        return first_filled(*by_date, dated.from_market(family, rows, terms[column_of("t", period)]))

    unknowns = unknown_columns(route, dated.context.unknown)
    # Curves are read at the times, and smiles at the strikes.
    for column in dict.fromkeys(
        (*route.term_sheet[: len(route.ahead) - len(terms)], *route.market_columns[:1], *route.columns)
    ):
        if column in unknowns:
            terms[column] = _trial_value(column, terms, own)
            continue
        given, market = own(column), None if dated.context.market is None else quoted(column)
        if column == "spot" and route.futures:
            market = futures_spots(dated, route, rows, terms)
            given = None if Need.PAYMENTS in route.needs else given
        elif dated.context.market is not None and dated.context.market.dated:
            market = first_filled(implied_by_market(dated, route, rows, terms, column, given), market)
        if column in dated.values and market is not None:
            dated.overrides += int(np.count_nonzero(~np.isnan(dated.values[column][rows]) & ~np.isnan(market)))
        if given is not None and not has_nan(given):
            terms[column] = given
            continue
        declared = TRADE_FIELDS[followed_columns(column)[-1]]
        default = route.declared.defaults.get(column, declared.default)
        fallback = _throughout(np.nan if default is None else declared.encode(default), rows.size)
        if unknowns == ("strike",) and Need.PAYMENTS in route.needs and family_of(column)[0] == "strike":
            fallback = terms["strike"]
        if column == "rate" and not route.discounts and (quotes := dated.context.market) is not None:
            fallback = np.where(quotes.gives("forward", dated.underlyings["underlying"][rows]), 0.0, np.nan)
        terms[column] = first_filled(given, market, fallback)
    if route.notice:
        terms[NOTICE] = dates_of(route, terms) - [dated.decision_times(period)[rows] for period in route.ahead]
    if route.decision_ahead and "asset2_vol" in terms and "underlying2" in dated.underlyings:
        to_decision = dated.from_market("vol", rows, terms["t1"], "underlying2")
        if to_decision is not None and np.isfinite(to_decision).any():
            is_own = np.isfinite(dated.own_cells.get("asset2_vol", dated.cells("asset2_vol"))[rows])
            terms[SECOND_VOL_TO_DECISION] = np.where(is_own, np.nan, to_decision)
    return terms


@dataclass(frozen=True)
class RoutedBatch:
    """A batch: its groups, the rows of the trades that have ended, and the signed units that every row holds."""

    groups: list[Trades]
    ended: Array
    units: Array
    ledger: Ledger | None = None

    @property
    def ended_prices(self) -> Array | float:
        """Nothing, but on the day that a fixing settles a trade."""
        return 0.0 if self.ledger is None else self.ledger.owed[self.ended]

    def term(self, name: str) -> Array:
        """An input for the whole batch; NaN where a row's route has none."""
        column = np.full(self.units.size, np.nan)
        for group in self.groups:
            column[group.rows] = group.columns.get(name, np.nan)
        return column

    @property
    def price_scales(self) -> Array:
        """For the whole batch: what a unit's price is measured against. NaN where a row is not valued."""
        scales = np.full(self.units.size, np.nan)
        for group in self.groups:
            scales[group.rows] = group.market.price_scale
        return scales

    def without_errors(self, findings: Findings) -> "RoutedBatch":
        failed = findings.severities(self.units.size) == ERROR
        return replace(self, groups=restricted(self.groups, ~failed), ended=self.ended[~failed[self.ended]])


def _groups(dated: DatedBatch, route: Route, rows: Array) -> list[Trades]:
    def trades(rows: Array, inputs: Terms) -> Trades:
        terms = {name: column for name, column in inputs.items() if name not in route.market_columns}
        group = Trades(route, rows, terms, market_of(dated, route, rows, inputs))
        return with_contract_vols(dated, group) if route.dynamics.by_contract else group

    with np.errstate(all="ignore"):
        inputs = _gather(dated, route, rows)
        if not route.needs & (Need.PAYMENTS | Need.COUPONS):
            return [trades(rows, inputs)]
        parts = coupon_terms(dated, rows, inputs) if route.declared.on_rates else strips(dated, route, rows)
        return [trades(rows[among], take(inputs, among) | terms) for among, terms in parts]


def gather_groups(dated: DatedBatch, ledger: Ledger | None = None) -> RoutedBatch:
    """Every route's trades, unchecked."""
    flag_choices(dated)
    routed, ended = routes(dated)
    units = units_booked(dated) if ledger is None else ledger.units
    return RoutedBatch([group for one in routed for group in _groups(dated, *one)], ended, units, ledger)
