"""Cutting a route's trades into tasks. The cut never depends on the number of workers, so no result does."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.valuation.pricing import Settings
from extcli.valuation.trades import Trades

Work = Callable[[Trades, Settings], Terms]

_VECTOR_ROWS = 65_536
_TASK_SECONDS = 0.12, 0.5
_FEWEST_TASKS = 12
_SHARED_COST = 0.04
"""Of an FFT trade whose transforms another has paid for."""

FAULT = "fault"
"""Among a task's results: for each trade, None or the exception that stopped its method, in words."""
TRACEBACKS = "tracebacks"
"""Also among them: one text for each place that raised. Text crosses to another process where an exception may not."""


@dataclass(frozen=True)
class Task:
    work: Work
    trades: Trades
    settings: Settings
    seconds: float

    def __call__(self) -> Terms:
        """The results. A trade that its engine cannot handle gets only a `FAULT`, and takes no other trade with it."""
        tracebacks: dict[object, str] = {}
        results = self._isolating_faults(self.trades, tracebacks)
        return results | {TRACEBACKS: np.array(list(tracebacks.values()), object)} if tracebacks else results

    def _isolating_faults(self, trades: Trades, tracebacks: dict[object, str]) -> Terms:
        """Trades that fail together are halved until each fault is down to one trade."""
        count = len(trades)
        try:
            with np.errstate(all="ignore"):
                return self.work(trades, self.settings)
        except Exception as error:
            place = type(error), *(line for _, line in traceback.walk_tb(error.__traceback__))
            if place not in tracebacks:
                tracebacks[place] = traceback.format_exc()
            if count == 1:
                return {FAULT: np.array([f"{type(error).__name__}: {error}".removesuffix(": ")], object)}
        results: Terms = {FAULT: np.full(count, None)}
        for rows in np.array_split(np.arange(count), 2):
            for name, column in self._isolating_faults(take(trades, rows), tracebacks).items():
                results.setdefault(name, np.full(count, np.nan))[rows] = column
        return results


def split(work: Work, trades: Trades, settings: Settings) -> list[tuple[Array | slice, Task]]:
    """Tasks, each with the positions of its trades."""
    method, count = trades.route.solver, len(trades)
    if method.vectorised:
        size = -(-count // -(-count // _VECTOR_ROWS))
        blocks = [slice(start, start + size) for start in range(0, count, size)]
        return [(rows, Task(work, take(trades, rows) if size < count else trades, settings, 0)) for rows in blocks]
    order, costs = np.arange(count), np.full(count, method.seconds)
    if method.shares_transforms:
        names = (*trades.route.dynamics.needs, "option_type")
        groups = equal_rows(
            np.vstack([trades.dates, *(trades.columns[name] for name in names if name in trades.columns)])
        )
        order, costs = np.concatenate(groups), costs * _SHARED_COST
        costs[np.cumsum([0] + [group.size for group in groups[:-1]])] = method.seconds
    # A task has costs of its own, so a long book gets longer ones.
    seconds = np.clip(costs.sum() / _FEWEST_TASKS, *_TASK_SECONDS)
    return [
        (order[part], Task(work, take(trades, order[part]), settings, float(costs[part].sum())))
        for part in equal_rows((np.cumsum(costs) // seconds).astype(int))
    ]
