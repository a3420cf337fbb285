"""Random lives of trades, and a cash ledger for them that is written from the term sheets alone, day by day."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

FIRST, DAYS = date(2027, 3, 1), 16
DIVIDENDS = {4: 1.5, 11: 0.8}
"""Of STOCK, by ex-date."""
ON_FIRM = ("american_dividend", "extendible_bond", "flexible")


def day(number):
    return FIRST + timedelta(int(number))


@dataclass
class World:
    random: np.random.Generator
    spots: dict = field(default_factory=dict)
    fixings: dict = field(default_factory=dict)
    book: list = field(default_factory=list)
    events: list = field(default_factory=list)
    cash: Counter = field(default_factory=Counter)
    """By trade and day."""
    income: Counter = field(default_factory=Counter)
    held: dict = field(default_factory=dict)

    def __post_init__(self):
        for name in ("STOCK", "FIRM", "SECOND"):
            self.spots[name] = 100 * np.exp(np.cumsum(self.random.normal(0, 0.03, DAYS + 1)))
            self.fixings[name] = (self.spots[name] + self.random.normal(0, 1.5, DAYS + 1)).round(2)

    def market(self, today):
        """It drops a dividend once that has gone ex."""
        rows = [{"underlying": name, "spot": one[today], "rate": 0.03, "vol": 0.3} for name, one in self.spots.items()]
        ahead = ((ex, amount) for ex, amount in DIVIDENDS.items() if ex >= today)
        return rows + [{"underlying": "STOCK", "tenor": str(day(ex)), "cash_dividend": amount} for ex, amount in ahead]

    def fixings_file(self):
        return [
            {"underlying": name, "date": day(at), "fixing": fixing}
            for name, series in self.fixings.items()
            for at, fixing in enumerate(series)
        ]

    def pick(self, *among):
        return among[self.random.integers(len(among))]

    def add(self, product):
        life = Life(self, product, f"{product}-{len(self.book)}")
        life.run()
        self.book.append(life.row)


def _terms(world, product):
    """The cells of its own, its dates as day numbers, and its strikes."""
    pick, uniform = world.pick, world.random.uniform
    several = product in ("holder", "writer", "extendible_swap")
    count = 1 if product in ("vanilla", "future", "forward", "swap") else pick(2, 3) if several else 2
    ends = sorted(world.random.choice(np.arange(3, DAYS + 3), count, replace=False).tolist())
    strikes = uniform(94, 106, count).round(1).tolist()
    cells = {"option_type": pick("call", "put")}
    if product in (*ON_FIRM, "shared_equity_mortgage"):
        cells = {}
    if product in ("vanilla", "holder", "writer") and pick(0, 0, 1):
        cells["exercise"] = "american"
    if product in ("holder", "writer") and cells["option_type"] == "call" and "exercise" not in cells and pick(0, 1):
        cells["dilution"] = 0.25
    if "swap" in product:
        cells["frequency"] = pick("1D", "2D", "1W", str(2.5 / 365))
        cells |= pick({}, {"start": str(day(pick(0, 2)))})
    if product == "extendible_swap":
        cells |= {"extended_by": pick("holder", "counterparty", "above", "below"), "leverage": pick(1, 2)}
        cells |= {"trigger": 100.0} if cells["extended_by"] in ("above", "below") else {}
    has_fee = product in ("holder", "compound", "extendible_bond", "shared_equity_mortgage")
    if has_fee or cells.get("extended_by") in ("holder", "counterparty"):
        cells |= {"fee" if at == 0 else f"fee{at + 1}": round(uniform(0.1, 2), 2) for at in range(count - 1)}
    cells |= {
        "compound": {"outer_type": pick("call", "put")},
        "external": {"underlying2": "SECOND", "asset_corr": 0.4, "option_type2": pick("call", "put")},
        "american_dividend": {"payout": 0.02},
        "shared_equity_mortgage": {"share": 0.3},
        "flexible": {"recovery": 0.6},
    }.get(product, {})
    named = {f"strike{at + 1}" if at else "strike": one for at, one in enumerate(strikes)}
    if product in ("american_dividend", "flexible"):
        strikes[1] = named["strike"]
        del named["strike2"]
    if product == "compound":
        del named["strike"]
    if product == "stock":
        return cells, [], []
    return (
        cells | named | {f"expiry{at + 1}" if at else "expiry": day(end) for at, end in enumerate(ends)},
        ends,
        strikes,
    )


class Life:
    """A choice's cash is paid on its day. What a fixing alone settles is in that day's value, and paid on the next."""

    def __init__(self, world, product, name):
        self.world, self.product, self.name, self.period = world, product, name, 0
        cells, self.ends, self.strikes = _terms(world, product)
        self.bought = world.pick(None, None, 1, 2)
        self.row = cells | {
            "trade_id": name,
            "product": product,
            "underlying": "FIRM" if product in ON_FIRM else "STOCK",
        }
        self.row |= {"quantity": world.pick(-7, 3, 10), "multiplier": world.pick(1, 100)}
        self.sign = -1 if cells.get("option_type") == "put" else 1
        self.units = 0 if self.bought else self.row["quantity"] * self.row["multiplier"]
        if self.bought:
            self.row |= {"trade_date": day(self.bought), "premium": self.premium()}

    def premium(self):
        """Small, so that no price makes it look absurd."""
        side = self.sign if self.product == "stock" else 1
        sold = self.row.get("outer_type") == "put" and self.period > 0
        return round(self.world.random.uniform(0.1, 0.5), 2) * (-side if sold else side)

    def pay(self, today, each):
        self.world.cash[self.name, today] += self.units * each

    def record(self, today, event, **cells):
        self.world.events.append({"trade_id": self.name, "date": day(today), "event": event} | cells)

    def fixing(self, today):
        second = self.product == "external" and self.period == 1
        return self.world.fixings["SECOND" if second else self.row["underlying"]][today]

    def run(self):
        alive = True
        for today in range(DAYS + 1):
            if alive:
                self.deliver(today)
                self.world.income[self.name, today] = self.world.cash[self.name, today]
                self.trade(today)
                alive = self.decide(today)
            self.world.held[self.name, today] = self.units

    def deliver(self, today):
        if self.product == "stock":
            self.pay(today, self.sign * DIVIDENDS.get(today, 0))
        if "swap" not in self.product or day(today) <= date.fromisoformat(self.row.get("start", "2000-01-01")):
            return
        step = {"1D": 1, "2D": 2, "1W": 7}.get(self.row["frequency"], 2.5)
        if any(today - 1 < self.ends[self.period] - step * count <= today for count in range(30)):
            size = self.row.get("leverage", 1) if self.period else 1
            self.pay(today, self.sign * size * (self.fixing(today) - self.strikes[self.period]))

    def trade(self, today):
        if today == self.bought:
            self.units = self.row["quantity"] * self.row["multiplier"]
            self.pay(today, -self.row["premium"])
        is_decided = today in self.ends and self.product == "compound"
        for _ in range(self.world.pick(0, 0, 0, 0, 1, 2) * (today > (self.bought or 0) and not is_decided)):
            contracts, premium = self.world.pick(-5, -3, 2, 4), self.premium()
            self.record(today, "buy" if contracts > 0 else "sell", quantity=abs(contracts), premium=premium)
            self.units += contracts * self.row["multiplier"]
            self.world.cash[self.name, today] -= contracts * self.row["multiplier"] * premium

    def decide(self, today):
        """Whether the trade goes on."""
        if self.product == "stock":
            return True
        row, product, fixing, is_last = self.row, self.product, self.fixing(today), self.period == len(self.ends) - 1
        side = -1 if row.get("option_type2") == "put" else 1
        gain = (side if product == "external" and is_last else self.sign) * (fixing - self.strikes[self.period])
        if today != self.ends[self.period]:
            if row.get("exercise") == "american" and gain > 0 and today > 0 and self.world.pick(0, 0, 0, 1):
                self.record(today, "exercise")
                self.pay(today, self.stop_value(gain, fixing))
                return False
            return True
        if product == "shared_equity_mortgage" and self.period == 0:
            self.pay(today, row["strike"])
        if is_last:
            self.pay(today + 1, self.stop_value(gain if product in ("future", "forward") else max(gain, 0), fixing))
            return False
        if product in ("writer", "writer_itm", "external", "flexible") or "trigger" in row:
            extends = (gain > 0) == (product == "writer_itm")
            if "trigger" in row:
                extends = fixing > 100 if row["extended_by"] == "above" else fixing < 100
            if not extends:
                self.pay(today + 1, self.stop_value(max(gain, 0), fixing))
        else:
            may_exercise = gain > 0 and product not in ("compound", "extendible_swap")
            choice = self.world.pick("extend", "extend", "exercise" if may_exercise else "lapse")
            self.record(today, choice)
            extends = choice == "extend"
            fee = row.get(f"fee{self.period + 1}" if self.period else "fee", 0)
            received = product == "extendible_bond" or row.get("extended_by") == "counterparty"
            received |= row.get("outer_type") == "put"
            stopped = self.stop_value(gain * (choice == "exercise"), fixing)
            self.pay(today, fee * row.get("share", 1) * (1 if received else -1) if extends else stopped)
        self.period += extends
        return extends

    def stop_value(self, exercised, fixing):
        if "swap" in self.product:
            return 0
        if self.product == "extendible_bond":
            return fixing - exercised
        sold = self.row.get("outer_type") == "put"
        return exercised * (-1 if sold else self.row.get("share", 1)) / (1 + self.row.get("dilution", 0))
