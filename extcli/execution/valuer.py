"""Valuing a batch's groups on the workers, and judging what comes back."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extcli.book.gathering import Group
from extcli.execution.tasks import FAULT, TRACEBACKS, Work, split
from extcli.execution.workers import Workers
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.reasons import Reason
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings, too_wild_to_simulate
from extcli.valuation.routes import METHOD_CODES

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


@dataclass(frozen=True)
class Valuer:
    workers: Workers
    settings: Settings
    progress: Progress

    def run(self, work: Work, groups: list[Group], count: int) -> Results:
        """`count` is the number of rows in the batch."""
        parts = [
            (group, rows, task)
            for group in groups
            for rows, task in split(work, group.route, group.terms, self.settings)
        ]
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
            self.progress(0, task.terms["spot"].size)
        return results

    def judge(self, groups: list[Group], results: Results, needed: tuple[str, ...], findings: Findings) -> None:
        """A row without its `needed` numbers is an error, and one that misses its tolerance has a caveat."""
        for group in groups:
            report_failures(group, results, needed, findings)
            if "error_estimate" in needed:
                self._report_accuracy(group, results, findings)
            if group.route.frozen_boundary and "vanilla_price" in results:
                _report_losing_boundary(group, results, findings)

    def _report_accuracy(self, group: Group, results: Results, findings: Findings) -> None:
        rows, method = group.rows, group.route.method
        errors = results["error_estimate"][rows]
        if (tolerance := self.settings.accuracy(group.route).tolerance) is not None:
            relative = errors / group.terms["spot"]
            missed = relative > tolerance
            texts = [
                f"tolerance not met: {method} reached {e:.1e} of spot, not {tolerance:g}" for e in relative[missed]
            ]
            findings.warn(Reason.TOLERANCE_MISSED, rows[missed], None, texts)
        if method == "mc" and (priced := np.flatnonzero(np.isfinite(errors))).size:
            numbers = results["price"][rows[priced]], errors[priced], self.settings.paths
            wild = too_wild_to_simulate(group.route, take(group.terms, priced), *numbers)
            text = "too much of the value lies in paths too rare for mc to draw; try another --method"
            findings.warn(Reason.RARE_PATHS, rows[priced[wild]], None, text)


def report_failures(group: Group, results: Results, needed: tuple[str, ...], findings: Findings) -> None:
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
    text = f"{method} gives no finite result for these terms; try another --method"
    findings.error(Reason.NO_RESULT, rows[lost & ~faulty & ~outside], None, text)


def _report_losing_boundary(group: Group, results: Results, findings: Findings) -> None:
    # A bond is short the option, so there the same loss raises the price.
    if group.route.product != "extendible_bond":
        rows = group.rows
        losing = results["price"][rows] < results["vanilla_price"][rows] - results["error_estimate"][rows]
        text = "deciding at today's variance loses money here, so the price is below the vanilla's"
        findings.warn(Reason.FIXED_BOUNDARY_LOSES, rows[losing], "boundary", text)
