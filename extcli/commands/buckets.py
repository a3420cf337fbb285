"""`greeks --buckets`: vega, both rhos and the delta of futures by the tenors of the market's curves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from extcli.commands.greeks import GREEK_TOLERANCE
from extcli.commands.price import price_batch
from extcli.conventions.periods import CURVES
from extcli.desk.market_data.currency_curves import LENT_CURVES
from extcli.desk.trades.curve_points import SECOND, columns_of_curve, curves_read, points_read, value_slopes
from extcli.desk.trades.gathering import RoutedBatch, in_pieces
from extcli.desk.trades.routing import DatedBatch
from extcli.desk.trades.schedules.listed_futures import MONTH
from extcli.desk.trades.schedules.listed_futures import TENOR as TENOR_ROW
from extcli.execution.caveats import warn_of_what_is_left_out
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer, as_valued, report_failures
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.spelling.contract_months import spell_contract_month
from extcli.market.market import LISTS
from extcli.market.quoted_curve import between_dates
from extcli.numerics.arrays import Array, Terms, concatenated, row_sum, take
from extcli.reports.totals import SECOND_ASSETS
from extcli.risk.buckets import (
    SENSITIVITY,
    SLICE,
    SLOPE,
    TENOR,
    contract_slopes,
    has_contract_slopes,
    has_pillar_slopes,
    pillar_slopes,
    sensitivity,
)
from extcli.risk.differences import ERROR_SUFFIX
from extcli.risk.greeks import DOUBT_SUFFIX
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades

_CURVE = result_fields.BUCKETS[0]
_TOTALS = {
    "vol": ("vega_per_point", 0.01),
    "rate": ("rho_per_basis_point", 1e-4),
    "dividend": ("dividend_rho_per_basis_point", 1e-4),
    "future": ("delta", 1.0),
    "rate_vol": ("rate_vol_per_basis_point", 1e-4),
}
_FOUND = (SENSITIVITY, SENSITIVITY + ERROR_SUFFIX, SENSITIVITY + DOUBT_SUFFIX)


@dataclass(frozen=True)
class _Bucket:
    """One point of a curve, for some of a group's trades."""

    among: Array
    direction: Terms
    """The terms that tell `sensitivity` what moves."""
    matters: Array
    years: float = np.nan
    tenor: str | None = None
    month: str | None = None
    exact: Array | None = None
    """(3, among): the sensitivities, errors and doubts, for the trades where it does not `matter` since they need no
    bump."""

    def solved(self, curve: str, slopes: Results) -> "_Bucket":
        """By the chain rule, where the `slopes` by the curve's pillars are known."""
        direction = self.direction.get(SLOPE + curve)
        if direction is None or f"{curve}0" not in slopes:
            return self
        by_pillar, errors = (
            np.array([slopes[f"{curve}{place}{suffix}"][self.among] for place in range(len(direction))])
            for suffix in ("", ERROR_SUFFIX)
        )
        found = row_sum(np.where(direction != 0, direction * by_pillar, 0.0))
        error = row_sum(np.abs(direction) * np.nan_to_num(errors))
        exact = np.array([found, error, error / np.fmax(np.abs(found), slopes[curve][self.among])])
        return replace(self, matters=~np.isfinite(found), exact=np.where(np.isfinite(found), np.nan_to_num(exact), 0.0))


def _as_bucket(among: Array, curve: str, slopes: Array, years: float = np.nan) -> _Bucket:
    direction = {SLOPE + curve: slopes, TENOR: np.full(among.size, years)}
    return _Bucket(among, direction, np.asarray(slopes.any(axis=0)), years)


def _by_point(dated: DatedBatch, group: Trades, name: str) -> Iterator[_Bucket]:
    """What a trade does not read from a market's points comes last, without a tenor."""
    curve = group.market.curve(name, group.dates)
    own = np.ones((len(columns_of_curve(group.route, name)), len(group)))
    for points in points_read(dated, group.route, group.rows, group.terms | group.columns, name):
        own[:, points.among], reading = ~points.is_read, np.flatnonzero(points.is_read.any(axis=0))
        for years, slopes in zip(points.quoted_tenors, points.slopes(take(curve, points.among)), strict=True):
            bucket = take(_as_bucket(points.among, name, slopes, years), reading)
            yield replace(bucket, tenor=points.underlying.tenor_names[years])
    dates, everyone = group.dates[-len(own) :], np.arange(len(group))
    by_level, by_unit = (between_dates(dates, one, curve.tenors) for one in (own * curve.at_pillars(dates), own))
    yield take(_as_bucket(everyone, name, value_slopes(curve, by_level, by_unit)), np.flatnonzero(own.any(axis=0)))


def _by_slice(dated: DatedBatch, group: Trades, last: Array) -> Iterator[_Bucket]:
    for underlying, among in dated.by_underlying(group.rows):
        starts = (0, *underlying.local_vols.tenors)
        for index, (start, years) in enumerate(zip(starts, underlying.quoted_tenors("local_vol"), strict=False)):
            direction = {SLICE: np.full(among.size, index)}
            yield _Bucket(among, direction, last[among] > start, years, underlying.tenor_names[years])


def _by_listing(dated: DatedBatch, group: Trades, name: str) -> Iterator[_Bucket]:
    """By the points of one of the market's `LISTS`."""
    tenors = getattr(group.market, name).tenors
    for underlying, among in dated.by_underlying(group.rows):
        months = dict(zip(*underlying.futures[[TENOR_ROW, MONTH]], strict=True)) if name != "rate_vol" else {}
        for years in np.unique(tenors[:, among][tenors[:, among] >= 0]):
            some = among[(tenors[:, among] == years).any(axis=0)]
            month = None if months.get(years, -1) < 0 else spell_contract_month(months[years])
            bucket = _as_bucket(some, name, 1.0 * (tenors[:, some] == years), years)
            yield replace(bucket, tenor=underlying.tenor_names[years], month=month)
    (own,) = (tenors < 0).any(axis=0).nonzero()
    yield _as_bucket(own, name, 1.0 * (tenors[:, own] < 0))


def _buckets(dated: DatedBatch, group: Trades, valuer: Valuer) -> Iterator[tuple[str, list[_Bucket]]]:
    route, model, last = group.route, group.route.dynamics, group.dates[-1]
    curves = {curve: list(_by_point(dated, group, curve)) for curve in curves_read(route)}
    if model.local_surface:
        curves["vol"] = list(_by_slice(dated, group, last))
    elif model.stochastic_vol:
        curves["vol"] = [_Bucket(np.arange(last.size), {}, np.ones(last.size, bool))]
    curves |= {name: list(_by_listing(dated, group, name)) for name in LISTS if group.market.holds(name)}
    of_contracts = has_contract_slopes(group) if route.futures else np.zeros(len(group), bool)
    asked = {contract_slopes: of_contracts, pillar_slopes: has_pillar_slopes(group)}
    slopes = Results(len(group))
    for work, some in ((work, np.flatnonzero(among)) for work, among in asked.items() if among.any()):
        slopes |= valuer.run(work, [replace(take(group, some), rows=some)], len(group))
    for curve, buckets in curves.items():
        is_live = (last > 0) | route.scheduled | (curve == "future")
        solved = (one.solved(curve, slopes) for one in buckets)
        yield (
            curve.removeprefix("contract_"),
            [replace(one, matters=one.matters & is_live[one.among]) for one in solved],
        )


class Buckets(Command):
    def __post_init__(self) -> None:
        underlyings = self.market.underlyings if self.market else []
        points = (sum(one.tenors(curve).size for curve in (*CURVES, "local_vol", *LISTS)) for one in underlyings)
        lent = (one.tenors("rate").size for one in (self.market.currency_curves.values() if self.market else ()))
        self.outcomes_a_row = len(CURVES) + max(points, default=0) + 2 * max(lent, default=0)
        self.summary.tenors = {name: years for one in underlyings for years, name in one.tenor_names.items()}
        self._has_futures = self.market is not None and "future" in self.market.dated

    def fields(self) -> tuple[Field, ...]:
        return result_fields.BUCKETS + (result_fields.TENOR_MONTH,) * self._has_futures

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        base, dated = price_batch(checked, valuer, rows.findings), self.dated(rows)
        warn_of_what_is_left_out(checked.groups, base, valuer, rows.findings)
        rates, sound = self.report_rates(rows, checked), checked.without_errors(rows.findings)
        # The bumps are valued by the method that gave the price.
        groups = [part for group in sound.groups for part in as_valued(group, base)]
        found = [(group, *one) for group in groups for one in _buckets(dated, group, valuer)]
        idle = np.setdiff1d(np.arange(len(rows)), np.concatenate([sound.ended[:0], *(one[0].rows for one in found)]))
        parts = [(group.rows[one.among], _CURVE.encode(curve), one) for group, curve, ones in found for one in ones]
        parts.append((idle, np.nan, _Bucket(idle, {}, idle)))

        sizes = [among.size for among, *_ in parts]
        sources, curves = np.concatenate([among for among, *_ in parts]), np.repeat([one[1] for one in parts], sizes)
        order = np.lexsort((curves, sources))
        sources, curves, of_part = sources[order], curves[order], np.repeat(np.arange(len(parts)), sizes)[order]
        exact = [np.zeros((3, among.size)) if one.exact is None else one.exact for among, _, one in parts]
        findings, results = rows.findings.for_copies(sources), Results(sources.size)
        results |= {"curve": curves, "tenor_years": np.array([one.years for *_, one in parts])[of_part]}
        results |= {"priced_by": base["priced_by"][sources]} | dict(
            zip(_FOUND, np.hstack(exact)[:, order], strict=True)
        )
        results[SENSITIVITY + ERROR_SUFFIX][np.isnan(curves)] = np.nan
        self._differentiate(found, np.argsort(order), valuer, results, findings)

        texts = {"tenor": pl.Series([one.tenor for *_, one in parts], dtype=pl.String).gather(of_part)}
        if self._has_futures:
            texts["tenor_month"] = pl.Series([one.month for *_, one in parts], dtype=pl.String).gather(of_part)
        held = np.where(np.isfinite(checked.units), checked.units, np.nan)[sources] * results[SENSITIVITY]
        amounts = {
            total: np.where(np.isin(curves, self._codes(family)), held * unit, 0 * held)
            for family, (total, unit) in _TOTALS.items()
            if {"future": self._has_futures, "rate_vol": "rate_vol" in self.inputs}.get(family, True)
        }
        results["position_sensitivity"] = np.sum(list(amounts.values()), axis=0) + 0.0
        of_second = pl.Series(np.isin(curves, [_CURVE.encode(SECOND + family) for family in ("vol", "dividend")]))
        second, first = rows.text("underlying2").fill_null(SECOND_ASSETS), rows.text("underlying")
        keys = {"underlying": second.gather(sources).zip_with(of_second, first.gather(sources)), **texts}
        for curve in LENT_CURVES:
            lenders = dated.lenders(curve).str.to_uppercase().gather(sources)
            is_lent = pl.Series(curves == _CURVE.encode(curve)) & lenders.is_not_null()
            keys["underlying"] = lenders.zip_with(is_lent, keys["underlying"])
        amounts = {name: np.where(np.isnan(curves), np.nan, amount) for name, amount in amounts.items()}
        return Outcome(results, findings, texts, [(keys, amounts)], take(rates, sources), sources)

    @staticmethod
    def _codes(family: str) -> list[float]:
        return [_CURVE.encode(curve) for curve in _CURVE.choices if curve.removeprefix(SECOND) == family]

    def _differentiate(
        self,
        found: list[tuple[Trades, str, list[_Bucket]]],
        places: Array,
        valuer: Valuer,
        results: Results,
        findings: Findings,
    ) -> None:
        """`places` are the rows of the results, for each bucket's trades in turn."""
        start, wanted = 0, list[tuple[Trades, Array, Array, Terms]]()
        for group, _, buckets in found:
            among = np.concatenate([one.among for one in buckets])
            moving = np.flatnonzero(np.concatenate([one.matters for one in buckets]))
            directions = concatenated([take(one.direction, np.flatnonzero(one.matters)) for one in buckets])
            wanted.append((group, among[moving], places[start + moving], directions))
            start += among.size
        for pieces in in_pieces([(group, among.size) for group, among, *_ in wanted]):
            copies = [
                replace(take(group, among[piece]), rows=rows[piece]).with_terms(take(directions, piece))
                for index, piece in pieces
                for group, among, rows, directions in [wanted[index]]
            ]
            bumped = valuer.run(sensitivity, copies, results.count)
            for group in copies:
                report_failures(group, bumped, (SENSITIVITY,), findings)
                for name in _FOUND:
                    results[name][group.rows] = bumped[name][group.rows]
        doubt = results[SENSITIVITY + DOUBT_SUFFIX]
        unsure = np.flatnonzero(doubt > GREEK_TOLERANCE)
        texts = [f"this sensitivity may be off by {min(share, 1):.1%}" for share in doubt[unsure]]
        findings.warn(Reason.GREEKS_UNCERTAIN, unsure, None, texts)
