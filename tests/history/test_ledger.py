"""One unedited book through random histories of every product, against a ledger that is kept apart."""

from functools import cache
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.schema.results import EXPLAIN_PARTS
from tests.books import ON_AN_ASSET
from tests.history.lives import DAYS, World, day
from tests.support import assert_within

SEEDS = [1, pytest.param(2, marks=pytest.mark.slow)]


def frame(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


@cache
def lived(seed):
    world = World(np.random.default_rng(seed))
    for product in ON_AN_ASSET * 4:
        world.add(product)
    files = {
        "fixings": frame(world.fixings_file()),
        "events": frame(world.events).sample(fraction=1, shuffle=True, seed=0),
    }
    days = [extcli.price(frame(world.book), market=world.market(at), as_of=day(at), **files) for at in range(DAYS + 1)]
    return world, days


def assert_sound(results):
    """Escrow may warn of itself."""
    doubted = results.filter(
        ~pl.col("reason_code").is_in(["escrow_gap", "earlier_finding"]) | (pl.col("status") == "error")
    )
    assert doubted.is_empty(), doubted["message"].to_list()


def ledger(world, amounts, first, last):
    return [sum(amounts[row["trade_id"], at] for at in range(first + 1, last + 1)) for row in world.book]


@pytest.mark.parametrize("seed", SEEDS)
def test_positions_are_right_on_every_date(seed):
    world, days = lived(seed)
    assert {one["event"] for one in world.events} == {"buy", "sell", "extend", "exercise", "lapse"}
    for at, results in enumerate(days):
        assert_sound(results)
        assert results["used_units"].to_list() == [world.held[row["trade_id"], at] for row in world.book]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_span_is_the_sum_of_its_days_and_has_the_ledgers_cash(seed):
    world, days = lived(seed)
    daily = [extcli.explain(*pair) for pair in pairwise(days)]
    spans = {(at, at + 1): one for at, one in enumerate(daily)}
    spans |= {span: extcli.explain(days[span[0]], days[span[1]]) for span in ((0, DAYS), (3, 12), (4, 7), (1, 11))}
    for (first, last), explained in spans.items():
        assert_sound(explained)
        assert_within(explained["cash"], ledger(world, world.cash, first, last), 1e-7)
        assert_within(explained["income"], ledger(world, world.income, first, last), 1e-7)
        assert_within(explained["pnl"], days[last]["value"] - days[first]["value"] + explained["cash"], 1e-7)
        assert_within(explained["pnl"], sum(one["pnl"] for one in daily[first:last]), 1e-7)
        assert_within(explained.select(pl.sum_horizontal(*EXPLAIN_PARTS)).to_series(), explained["change"], 1e-7)
