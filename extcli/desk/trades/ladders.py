"""The points of the market's curves that a group of trades has buckets for, and how each point moves their market."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from extcli.desk.trades.curve_points import columns_of_curve, curves_read, points_read, value_slopes
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.listed_futures import MONTH, TENOR
from extcli.engines.outcomes import LEVEL
from extcli.files.spelling.contract_months import spell_contract_month
from extcli.market.market import LISTS
from extcli.market.quoted_curve import between_dates
from extcli.numerics.arrays import Array, take
from extcli.valuation.trades import Trades


@dataclass(frozen=True)
class Ladder:
    """Points of one curve, for n of a group's trades. A point with no tenor is what a trade reads from no point."""

    curve: str
    """As `Market` names it."""
    among: Array
    slopes: Array
    """(points, pillars, n): the derivative of the curve's values. A surface of local volatility, or a model's level of
    volatility, has one pillar, whose slope says whether the point counts."""
    years: Array = field(default_factory=lambda: np.full(1, np.nan))
    tenors: Sequence[str | None] = (None,)
    months: Sequence[str | None] = ()
    has_row: Array | bool = True
    """(points, n)."""


def _by_point(dated: DatedBatch, group: Trades, name: str) -> Iterator[Ladder]:
    curve = group.market.curve(name, group.dates)
    own = np.ones((len(columns_of_curve(group.route, name)), len(group)))
    for points in points_read(dated, group.route, group.rows, group.terms | group.columns, name):
        own[:, points.among], slopes = ~points.is_read, points.slopes(take(curve, points.among))
        names = [points.underlying.tenor_names[years] for years in points.quoted_tenors]
        yield Ladder(name, points.among, slopes, points.quoted_tenors, names, has_row=points.is_read.max(axis=0))
    if (among := np.flatnonzero(own.any(axis=0))).size:
        dates, own, curve = group.dates[-len(own) :, among], own[:, among], take(curve, among)
        by_level, by_unit = (between_dates(dates, one, curve.tenors) for one in (own * curve.at_pillars(dates), own))
        yield Ladder(name, among, value_slopes(curve, by_level, by_unit)[None])


def _by_slice(dated: DatedBatch, group: Trades) -> Iterator[Ladder]:
    for underlying, among in dated.by_underlying(group.rows):
        starts, years = np.append(0, underlying.local_vols.tenors[:-1]), underlying.quoted_tenors("local_vol")
        is_reached = group.dates[-1, among] > starts[:, None, None]
        yield Ladder("local_vol", among, 1.0 * is_reached, years, [underlying.tenor_names[one] for one in years])


def _by_listing(dated: DatedBatch, group: Trades, name: str) -> Iterator[Ladder]:
    """Of one of the market's `LISTS`."""
    tenors = getattr(group.market, name).tenors
    for underlying, among in dated.by_underlying(group.rows):
        years = np.unique(tenors[:, among][tenors[:, among] >= 0])
        months = dict(zip(*underlying.futures[[TENOR, MONTH]], strict=True)) if name != "rate_vol" else {}
        spelled = [None if months.get(one, -1) < 0 else spell_contract_month(months[one]) for one in years]
        moved, names = tenors[:, among] == years[:, None, None], [underlying.tenor_names[one] for one in years]
        yield Ladder(name, among, 1.0 * moved, years, names, spelled, moved.any(axis=1))
    (own,) = (tenors < 0).any(axis=0).nonzero()
    yield Ladder(name, own, 1.0 * (tenors[None, :, own] < 0))


def ladders(dated: DatedBatch, group: Trades) -> Iterator[Ladder]:
    """Each curve's in the order of their rows."""
    model = group.route.dynamics
    for curve in curves_read(group.route):
        yield from _by_point(dated, group, curve)
    if model.local_surface:
        yield from _by_slice(dated, group)
    elif model.stochastic_vol:
        yield Ladder(LEVEL, np.arange(len(group)), np.ones((1, 1, len(group))))
    for name in filter(group.market.holds, LISTS):
        yield from _by_listing(dated, group, name)
