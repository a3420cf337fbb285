"""`greeks --buckets`: vega, both rhos and the delta of futures by the tenors of the market's curves."""

from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import polars as pl

from extcli.commands.price import price_batch
from extcli.conventions.periods import CURVES
from extcli.desk.market_data.currency_curves import LENT_CURVES
from extcli.desk.trades.curve_points import SECOND
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.gathering import RoutedBatch, in_pieces
from extcli.desk.trades.ladders import Ladder, ladders
from extcli.engines.outcomes import LEVEL
from extcli.execution.caveats import warn_of_what_is_left_out
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer, as_valued, report_failures
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.market.market import LISTS
from extcli.numerics.arrays import Array, Terms, row_sum, take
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
from extcli.risk.greeks import DOUBT_SUFFIX, MOST_DOUBT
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
_UNITS = np.array([_TOTALS[curve.removeprefix(SECOND)][1] for curve in _CURVE.choices])
_FOUND = (SENSITIVITY, SENSITIVITY + ERROR_SUFFIX, SENSITIVITY + DOUBT_SUFFIX)
_SHOWN_AS = dict.fromkeys(("local_vol", "contract_vol", LEVEL), "vol")


@dataclass(frozen=True)
class _Buckets:
    """A ladder's rows among the results: for each, its point and its trade in the ladder."""

    group: Trades
    ladder: Ladder
    points: Array
    trades: Array
    places: Array

    def by_chain_rule(self, slopes: Results) -> Array:
        """(3, rows): the sensitivities, errors and doubts. NaN where the `slopes` by the pillars do not give them."""
        ladder, curve, found = self.ladder, self.ladder.curve, np.zeros((3, self.points.size))
        is_live = (self.group.dates[-1, ladder.among] > 0) | self.group.route.scheduled | (curve == "future")
        (rows,) = (ladder.slopes.any(axis=1) & is_live)[self.points, self.trades].nonzero()
        trades, directions = ladder.among[self.trades[rows]], ladder.slopes[self.points[rows], :, self.trades[rows]].T
        if f"{curve}0" not in slopes:
            found[0, rows] = np.nan
            return found
        by_pillar, errors = (
            np.array([slopes[f"{curve}{place}{suffix}"][trades] for place in range(len(directions))])
            for suffix in ("", ERROR_SUFFIX)
        )
        value = row_sum(np.where(directions != 0, directions * by_pillar, 0.0))
        error = row_sum(np.abs(directions) * np.nan_to_num(errors))
        found[:, rows] = value, error, error / np.fmax(np.abs(value) + 1e-300, slopes[curve][trades])
        return found

    def to_bump(self, rows: Array) -> Trades:
        """A copy of each row's trade, with the terms that tell `sensitivity` what moves."""
        ladder, points, trades = self.ladder, self.points[rows], self.trades[rows]
        along = {SLOPE + ladder.curve: ladder.slopes[points, :, trades].T, TENOR: ladder.years[points]}
        direction = {"local_vol": {SLICE: points}, LEVEL: {}}.get(ladder.curve, along)
        return replace(take(self.group, ladder.among[trades]), rows=self.places[rows]).with_terms(direction)


def _code(ladder: Ladder) -> float:
    return _CURVE.encode(_SHOWN_AS.get(ladder.curve, ladder.curve))


def _laid_out(found: list[tuple[Trades, Ladder]], count: int) -> tuple[list[_Buckets], Array]:
    """With each result's row of the batch. A trade's rows are together, by curve, and one without any gets one."""
    counts, parts = np.zeros(count, int), []
    for group, ladder in sorted(found, key=lambda pair: _code(pair[1])):
        has_row, rows = np.broadcast_to(ladder.has_row, ladder.slopes[:, 0].shape), group.rows[ladder.among]
        points, trades = has_row.nonzero()
        parts.append(_Buckets(group, ladder, points, trades, (counts[rows] + has_row.cumsum(axis=0) - 1)[has_row]))
        counts[rows] += has_row.sum(axis=0)
    counts = np.maximum(counts, 1)
    firsts = counts.cumsum() - counts
    for part in parts:
        part.places[:] += firsts[part.group.rows[part.ladder.among]][part.trades]
    return parts, np.arange(count).repeat(counts)


def _engine_slopes(group: Trades, valuer: Valuer) -> Results:
    of_contracts = has_contract_slopes(group) if group.route.futures else np.zeros(len(group), bool)
    slopes = Results(len(group))
    for work, among in ((contract_slopes, of_contracts), (pillar_slopes, has_pillar_slopes(group))):
        if (some := np.flatnonzero(among)).size:
            slopes |= valuer.run(work, [replace(take(group, some), rows=some)], len(group))
    return slopes


def _bump(parts: list[_Buckets], valuer: Valuer, results: Results, findings: Findings) -> None:
    """The rows that have no sensitivity yet."""
    wanted = [np.flatnonzero(np.isnan(results[SENSITIVITY][part.places])) for part in parts]
    for pieces in in_pieces([(part.group, rows.size) for part, rows in zip(parts, wanted, strict=True)]):
        copies = [parts[index].to_bump(wanted[index][piece]) for index, piece in pieces]
        bumped = valuer.run(sensitivity, copies, results.count)
        for group in copies:
            report_failures(group, bumped, (SENSITIVITY,), findings)
            for name in _FOUND:
                results[name][group.rows] = bumped[name][group.rows]


def _labels(parts: list[_Buckets], count: int) -> pl.DataFrame:
    """Of each result's point."""
    points, table = np.zeros(count, np.uint32), list[tuple[object, ...]]([(np.nan, np.nan, None, None)])
    for part in parts:
        points[part.places], ladder = len(table) + part.points, part.ladder
        table += [(_code(ladder), *one) for one in zip_longest(ladder.years, ladder.tenors, ladder.months)]
    schema = {"curve": pl.Float64, "tenor_years": pl.Float64, "tenor": pl.String, "tenor_month": pl.String}
    return pl.DataFrame(table, schema, orient="row")[pl.Series(points)]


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
        parts, sources = _laid_out([(group, one) for group in groups for one in ladders(dated, group)], len(rows))
        findings, results, labels = (
            rows.findings.for_copies(sources),
            Results(sources.size),
            _labels(parts, sources.size),
        )
        curves, found = labels["curve"].to_numpy(), np.zeros((3, sources.size))
        slopes, found[1, np.isnan(curves)] = {id(group): _engine_slopes(group, valuer) for group in groups}, np.nan
        for part in parts:
            found[:, part.places] = part.by_chain_rule(slopes[id(part.group)])
        results |= {"curve": curves, "tenor_years": labels["tenor_years"].to_numpy()}
        results |= {"priced_by": base["priced_by"][sources]} | dict(zip(_FOUND, found, strict=True))
        _bump(parts, valuer, results, findings)
        doubt = results[SENSITIVITY + DOUBT_SUFFIX]
        unsure = np.flatnonzero(doubt > MOST_DOUBT)
        doubts = [f"this sensitivity may be off by {min(share, 1):.1%}" for share in doubt[unsure]]
        findings.warn(Reason.GREEKS_UNCERTAIN, unsure, None, doubts)

        texts = {name: labels[name] for name in ("tenor", "tenor_month")[: 1 + self._has_futures]}
        held = np.where(np.isfinite(checked.units), checked.units, np.nan)[sources] * results[SENSITIVITY]
        results["position_sensitivity"] = held * _UNITS[(codes := np.nan_to_num(curves).astype(int))] + 0.0
        outcome = Outcome(results, findings, texts, rates=take(rates, sources), sources=sources)
        return replace(outcome, totals=[self._totals(rows, dated, outcome, codes)]) if self.summarises else outcome

    def _totals(
        self, rows: ParsedBatch, dated: DatedBatch, outcome: Outcome, codes: Array
    ) -> tuple[dict[str, pl.Series], Terms]:
        sources, curves, positions = outcome.sources, outcome.results["curve"], outcome.results["position_sensitivity"]
        assert sources is not None
        amounts = {
            total: np.where(np.isin(codes, self._codes(family)), positions, 0 * positions) + 0 * curves
            for family, (total, _) in _TOTALS.items()
            if {"future": self._has_futures, "rate_vol": "rate_vol" in self.inputs}.get(family, True)
        }
        of_second = pl.Series(np.isin(curves, [_CURVE.encode(SECOND + family) for family in ("vol", "dividend")]))
        second, first = rows.text("underlying2").fill_null(SECOND_ASSETS), rows.text("underlying")
        keys = {"underlying": second.gather(sources).zip_with(of_second, first.gather(sources)), **outcome.texts}
        for curve in LENT_CURVES:
            lenders = dated.lenders(curve).str.to_uppercase().gather(sources)
            is_lent = pl.Series(curves == _CURVE.encode(curve)) & lenders.is_not_null()
            keys["underlying"] = lenders.zip_with(is_lent, keys["underlying"])
        return keys, amounts

    @staticmethod
    def _codes(family: str) -> list[float]:
        return [_CURVE.encode(curve) for curve in _CURVE.choices if curve.removeprefix(SECOND) == family]
