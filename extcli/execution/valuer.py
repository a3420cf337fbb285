"""Valuing a batch's groups on the workers, and judging what comes back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extcli.book.gathering import Group
from extcli.execution.tasks import Work, split
from extcli.execution.workers import Workers
from extcli.files.findings import Findings
from extcli.numerics.arrays import Terms
from extcli.schema.reasons import Reason
from extcli.valuation.pricing import Settings, too_wild_to_simulate
from extcli.valuation.routes import METHOD_CODES

Progress = Callable[[int, int], None]
"""Gets the trades that have just been queued, and those that have just been valued."""


class Results(Terms):
    """Columns for a whole batch; NaN where a row has no such result."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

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
            for name, column in wait().items():
                results[name][where] = column
            results["priced_by"][where] = METHOD_CODES[group.route.method]
            self.progress(0, task.terms["spot"].size)
        return results

    def judge(self, groups: list[Group], results: Results, needed: tuple[str, ...], findings: Findings) -> None:
        """A row without its `needed` numbers is an error, and one that misses its tolerance has a caveat."""
        for group in groups:
            rows, method = group.rows, group.route.method
            lost = ~np.isfinite(sum(results[name] for name in needed))[rows]
            findings.error(
                Reason.NO_RESULT,
                rows[lost],
                None,
                f"{method} gives no finite result for these terms; try another --method",
            )
            tolerance = self.settings.accuracy(group.route).tolerance
            if "error_estimate" in needed and tolerance is not None:
                errors = results["error_estimate"][rows] / group.terms["spot"]
                missed = errors > tolerance
                reasons = [
                    f"tolerance not met: {method} reached {e:.1e} of spot, not {tolerance:g}" for e in errors[missed]
                ]
                findings.warn(Reason.TOLERANCE_MISSED, rows[missed], None, reasons)
            if "error_estimate" in needed and method == "mc":
                numbers = results["price"][rows], results["error_estimate"][rows], self.settings.paths
                reason = "too much of the value lies in paths too rare for mc to draw; try another --method"
                findings.warn(
                    Reason.RARE_PATHS, rows[too_wild_to_simulate(group.route, group.terms, *numbers)], None, reason
                )
            if group.route.frozen_boundary and "vanilla_price" in results:
                losing = results["price"][rows] < results["vanilla_price"][rows] - results["error_estimate"][rows]
                reason = "deciding at today's variance loses money here, so the price is below the vanilla's"
                findings.warn(
                    Reason.FIXED_BOUNDARY_LOSES,
                    rows[losing & (group.route.product != "extendible_bond")],
                    "boundary",
                    reason,
                )
