"""Each route's terms, from the trade, then the market, then the defaults."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from extcli.conventions.periods import CURVES, column_of, family_of
from extcli.desk.trades.dated_terms import with_dated_terms
from extcli.desk.trades.from_market import implied_by_market
from extcli.desk.trades.positions import units_held
from extcli.desk.trades.routing import DatedBatch
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, Terms, take
from extcli.numerics.elementwise import has_nan
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import ERROR
from extcli.valuation.routes import MODELS, PRODUCTS, Route
from extcli.valuation.unknowns import unknown_columns

ON_FORWARDS = "on_forwards"
"""Among the terms: whether the trade's yields are implied by a forward curve."""
_NUMBERS_AT_ONCE = 1_500_000


@dataclass(frozen=True)
class Group:
    """Trades on one route, with every term that it needs."""

    route: Route
    rows: Array
    terms: Terms

    def without(self, excluded: Array) -> "Group":
        """`excluded` is a mask over the whole batch."""
        (kept,) = (~excluded[self.rows]).nonzero()
        return self if kept.size == self.rows.size else Group(self.route, self.rows[kept], take(self.terms, kept))


def in_pieces(copies: list[tuple[Group, int]]) -> Iterator[list[tuple[int, Array]]]:
    """From how many copies of its trades each group needs: as many at a time as fit in memory. A piece is
    a group's index and the numbers of its copies."""
    pieces, held = list[tuple[int, Array]](), 0
    for index, (group, count) in enumerate(copies):
        each = sum(column.size for column in group.terms.values()) // group.rows.size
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


@cache
def columns_used(route: Route) -> tuple[str, ...]:
    """Times come first, since curves are read at them. Periods that are past need nothing."""
    product, model, ahead = PRODUCTS[route.product], MODELS[route.model], range(route.used, route.periods)
    strikes = [period for period in ahead if period in product.strikes] or product.strikes[-1:]
    curves = ("rate", *("dividend",) * (not model.on_futures), *("vol",) * model.vol_curve)
    return (
        *(column_of("t", period) for period in ahead),
        "spot",
        *(column_of("strike", period) for period in strikes),
        *(column_of("fee", period) for period in ahead[:-1] if product.has_fee),
        *("trigger",) * route.triggered,
        *(column_of(family, period) for family in curves for period in ahead),
        *(column for column in model.needs if column not in curves),
        *product.columns,
    )


@cache
def followed_columns(column: str) -> tuple[str, ...]:
    """A column, the one that it follows when empty, and so on."""
    follows = TRADE_FIELDS[column].follows
    return (column,) if follows is None else (column, *followed_columns(follows))


def _first_filled(*sources: Array | None) -> Array | None:
    values = None
    for source in sources:
        if source is not None:
            values = source if values is None else np.where(np.isnan(values), source, values)
            if not has_nan(values):
                break
    return values


@lru_cache(64)
def _throughout(value: float, count: int) -> Array:
    """Read-only, and it takes no memory."""
    return np.broadcast_to(value, count)


def _trial_value(column: str, terms: Terms, own: Callable[[str], Array | None]) -> Array:
    """Stands for an unknown while the other terms are checked. Equal strikes see no negative forward variance."""
    family = family_of(column)[0]
    if family != "strike":
        return np.full(terms["spot"].size, 0.2 if family == "vol" else 0.0)
    strike = _first_filled(terms.get("strike"), own("strike2") if column == "strike" else None, terms["spot"])
    assert strike is not None
    return np.where(np.isfinite(strike) & (strike > 0), strike, 1.0)


def _gather(dated: DatedBatch, route: Route, rows: Array) -> Terms:
    everyone, terms = rows.size == len(dated.rows), dict[str, Array]()

    def own(column: str) -> Array | None:
        """The trade's cell, or the nearest one that it follows."""
        filled = [dated.values[name] for name in followed_columns(column) if name in dated.values]
        if len(filled) == 1 and everyone:
            return filled[0]
        return _first_filled(*(cells if everyone else cells[rows] for cells in filled))

    def quoted(column: str) -> Array | None:
        family, period = family_of(column)
        if family.startswith("asset2_"):
            second = dated.from_market(family.removeprefix("asset2_"), rows, terms["t2"], "underlying2")
            return _first_filled(second, dated.from_market(column, rows))
        if period is None or family not in CURVES or (family == "vol" and not MODELS[route.model].vol_curve):
            return dated.from_market(column, rows)
        by_date = (dated.from_market(column_of(family, earlier), rows) for earlier in range(period, 0, -1))
        return _first_filled(*by_date, dated.from_market(family, rows, terms[column_of("t", period)]))

    unknowns = unknown_columns(route, dated.context.unknown)
    for column in columns_used(route):
        if column in unknowns:
            terms[column] = _trial_value(column, terms, own)
            continue
        given, market = own(column), None if dated.context.market is None else quoted(column)
        if dated.context.market is not None and dated.context.market.dated:
            market = _first_filled(implied_by_market(dated, route, rows, terms, column, given), market)
        if column in dated.values and market is not None:
            dated.overrides += int(np.count_nonzero(~np.isnan(dated.values[column][rows]) & ~np.isnan(market)))
        if given is not None and not has_nan(given):
            terms[column] = given
            continue
        declared = TRADE_FIELDS[followed_columns(column)[-1]]
        default = PRODUCTS[route.product].defaults.get(column, declared.default)
        fallback = _throughout(np.nan if default is None else declared.encode(default), rows.size)
        if unknowns == ("strike",) and PRODUCTS[route.product].delivers and family_of(column)[0] == "strike":
            fallback = terms["strike"]
        values = _first_filled(given, market, fallback)
        assert values is not None
        terms[column] = values
    if (quotes := dated.context.market) is not None and "forward" in quotes.dated:
        on_curve = quotes.gives("forward", dated.underlyings["underlying"][rows])
        terms[ON_FORWARDS] = on_curve & ~np.isfinite(dated.cells("dividend")[rows])
    return terms


@dataclass(frozen=True)
class RoutedBatch:
    """A batch: its groups, the rows of the trades that have ended, and the signed units that every row holds."""

    groups: list[Group]
    ended: Array
    units: Array

    def term(self, name: str) -> Array:
        """For the whole batch; NaN where a row's route has none."""
        column = np.full(self.units.size, np.nan)
        for group in self.groups:
            column[group.rows] = group.terms.get(name, np.nan)
        return column

    def without_errors(self, findings: Findings) -> "RoutedBatch":
        failed = findings.severities(self.units.size) == ERROR
        sound = [kept for group in self.groups if (kept := group.without(failed)).rows.size]
        return RoutedBatch(sound, self.ended[~failed[self.ended]], self.units)


def gather_groups(dated: DatedBatch) -> RoutedBatch:
    """Every route's terms, unchecked."""
    routed, ended = dated.routes()
    groups = [
        Group(route, *part)
        for route, rows in routed
        for part in with_dated_terms(dated, route, rows, _gather(dated, route, rows))
    ]
    return RoutedBatch(groups, ended, units_held(dated))
