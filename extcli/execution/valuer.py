"""Valuing a batch's groups on the workers, and judging what comes back."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from extcli.execution.tasks import FAULT, TRACEBACKS, Work, split
from extcli.execution.workers import Workers
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.reasons import Reason
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings, by_able_method, refusals, too_wild_to_simulate
from extcli.valuation.routes import METHOD_CODES, METHODS, later_routes, next_route
from extcli.valuation.trades import Trades

TOLERANCE = "tolerance"
"""Among the results: what each row's error, over its spot, was to be within."""
_LOG = logging.getLogger("extcli")

Progress = Callable[[int, int], None]
"""Gets the trades that have just been queued, and those that have just been valued."""


class Results(Terms):
    """Columns for a whole batch; NaN where a row has no such result."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count
        self.faults: dict[int, str] = {}
        """By row: the exception that stopped its method."""

    def __missing__(self, name: str) -> np.ndarray:
        self[name] = np.full(self.count, np.nan)
        return self[name]

    def keep_better(self, second: "Results", group: Trades) -> None:
        """Take the rows on which a second method has the smaller error. They still owe the first one's tolerance."""
        rows = group.rows
        errors = METHODS[group.route.method].error_multiple * second["error_estimate"][rows]
        sound = np.isfinite(second["price"][rows] + errors) & ~(second[BREACH][rows] > 0)
        kept = np.isfinite(self["price"][rows]) & (self["error_estimate"][rows] <= errors)
        for name in (self.keys() | second.keys()) - {TOLERANCE}:
            self[name][rows[sound & ~kept]] = second[name][rows[sound & ~kept]]


def as_valued(group: Trades, results: Results) -> list[Trades]:
    """By the method that gave each row its numbers."""
    own = METHOD_CODES[group.route.method]
    if next_route(group.route) is None or np.all(
        (methods := np.nan_to_num(results["priced_by"][group.rows], nan=own)) == own
    ):
        return [group]
    return [
        take(group, rows).by(name)
        for name, code in METHOD_CODES.items()
        if (rows := np.flatnonzero(methods == code)).size
    ]


@dataclass(frozen=True)
class Valuer:
    workers: Workers
    settings: Settings
    progress: Progress

    def run(self, work: Work, groups: list[Trades], count: int) -> Results:
        """`count` is the number of rows in the batch. Under `auto`, a row that its method is not meant for goes to the
        next, and so does one that misses its tolerance; that keeps the better of the two answers."""
        groups = [part for group in groups for part in (by_able_method(group) if next_route(group.route) else [group])]
        results = self._run_once(work, groups, count, self.settings)
        while groups := [again for group in groups if (again := self._missed(group, results)) is not None]:
            for group in groups:
                # The next method aims as high as the first did, but simulation would take for ever to.
                tolerance = None if group.route.solver.simulates else np.nanmin(results[TOLERANCE][group.rows])
                second = self._run_once(
                    work, [group], count, replace(self.settings, tolerance=self.settings.tolerance or tolerance)
                )
                results.keep_better(second, group)
        return results

    def _missed(self, group: Trades, results: Results) -> Trades | None:
        """The rows to try again, on their next route. A fault or a broken bound is ours, and is not papered over."""
        if (route := next_route(group.route)) is None or "error_estimate" not in results:
            return None
        rows, threshold = group.rows, METHODS[route.method].takes_over_above
        errors = np.where(np.isfinite(results["price"][rows]), results["error_estimate"][rows], np.inf)
        missed = ~(errors <= np.maximum(results[TOLERANCE][rows], threshold or 0) * group.market.price_scale)
        again = np.flatnonzero(missed & ~(results[BREACH][rows] > 0) & ~np.isin(rows, list(results.faults)))
        return take(group, again).by(route.method) if again.size else None

    def _run_once(self, work: Work, groups: list[Trades], count: int, settings: Settings) -> Results:
        parts = [(group, rows, task) for group in groups for rows, task in split(work, group, settings)]
        self.progress(sum(group.rows.size for group in groups), 0)
        results = Results(count)
        for (group, rows, task), wait in zip(parts, self.workers.submit([task for *_, task in parts]), strict=True):
            where = rows if group.rows.size == count else group.rows[rows]
            columns = dict(wait())
            for text in columns.pop(TRACEBACKS, ()):
                route = group.route
                _LOG.debug("%s failed on %s under %s:\n%s", route.method, route.product, route.model, text.rstrip())
            if FAULT in columns:
                faults = zip(group.rows[rows].tolist(), columns.pop(FAULT), strict=True)
                results.faults |= {row: fault for row, fault in faults if fault is not None}
            for name, column in columns.items():
                results[name][where] = column
            results["priced_by"][where] = METHOD_CODES[group.route.method]
            results[TOLERANCE][where] = settings.accuracy(group.route).tolerance or np.nan
            self.progress(0, len(task.trades))
        return results

    def judge(self, groups: list[Trades], results: Results, needed: tuple[str, ...], findings: Findings) -> None:
        """A row without its `needed` numbers is an error, and one that misses its tolerance has a caveat."""
        for group in (part for whole in groups for part in as_valued(whole, results)):
            report_failures(group, results, needed, findings)
            if "error_estimate" in needed:
                self._report_accuracy(group, results, findings)
            if group.route.frozen_boundary and "vanilla_price" in results:
                _report_losing_boundary(group, results, findings)

    def _report_accuracy(self, group: Trades, results: Results, findings: Findings) -> None:
        rows, method = group.rows, group.route.method
        errors = results["error_estimate"][rows]
        relative, tolerances = errors / group.market.price_scale, results[TOLERANCE][rows]
        missed = relative > tolerances
        texts = [
            f"tolerance not met: {method} reached {error:.1e} of spot, not {tolerance:g}"
            for error, tolerance in zip(relative[missed], tolerances[missed], strict=True)
        ]
        findings.warn(Reason.TOLERANCE_MISSED, rows[missed], None, texts)
        if group.route.solver.simulates and (priced := np.flatnonzero(np.isfinite(errors))).size:
            numbers = results["price"][rows[priced]], errors[priced], self.settings.paths
            wild = too_wild_to_simulate(take(group, priced), *numbers)
            text = "too much of the value lies in paths too rare for mc to draw; try another --method"
            findings.warn(Reason.RARE_PATHS, rows[priced[wild]], None, text)


def report_failures(group: Trades, results: Results, needed: tuple[str, ...], findings: Findings) -> None:
    """Faults, broken bounds and missing numbers, each row for its first cause only."""
    rows, method = group.rows, group.route.method
    lost = ~np.isfinite(sum(results[name][rows] for name in needed))
    faulty = np.isin(rows, list(results.faults)) if results.faults else np.zeros(rows.size, bool)
    texts = [
        f"a fault in extcli stopped {method} ({results.faults[row]}); --verbose shows where" for row in rows[faulty]
    ]
    findings.error(Reason.ENGINE_FAULT, rows[faulty], None, texts)

    breaches: Array = results[BREACH][rows]
    outside = breaches > 0
    for report, which in ((findings.error, outside & lost), (findings.warn, outside & ~lost)):
        texts = [
            f"{method} broke a bound that must hold by {breach:.3g}, more than its error estimate; try another --method"
            for breach in breaches[which]
        ]
        report(Reason.OUTSIDE_BOUNDS, rows[which], None, texts)
    for what, unable in refusals(group).items() if lost.any() else ():
        text = f"{method} does not price {what}; give --method auto or {next(later_routes(group.route)).method}"
        findings.error(Reason.NO_METHOD, rows[unable & lost], None, text)
        lost &= ~unable
    text = f"{method} gives no finite result for these terms; try another --method"
    findings.error(Reason.NO_RESULT, rows[lost & ~faulty & ~outside], None, text)


def _report_losing_boundary(group: Trades, results: Results, findings: Findings) -> None:
    # Where a trade is short the option, as a bond is, the same loss raises its price.
    if np.all(group.route.specimen.position.scale > 0):
        rows = group.rows
        losing = results["price"][rows] < results["vanilla_price"][rows] - results["error_estimate"][rows]
        text = "deciding at today's variance loses money here, so the price is below the vanilla's"
        findings.warn(Reason.FIXED_BOUNDARY_LOSES, rows[losing], "boundary", text)
