"""`price`: each trade's price and its position's value."""

import os
from dataclasses import replace

import numpy as np

from extcli.commands.cross_check import cross_check
from extcli.commands.model_range import model_range
from extcli.desk.market_data.exchange_rates import converted
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.pnl.premiums import warn_of_recent_deals
from extcli.desk.trades.dated_batch import Context
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.caveats import warn_of_what_is_left_out
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.schema.inputs import MARKET
from extcli.valuation import pricing


def price_batch(checked: RoutedBatch, valuer: Valuer, findings: Findings) -> Results:
    results = valuer.run(pricing.price, checked.groups, checked.units.size)
    valuer.judge(checked.groups, results, ("price", "vanilla_price", "error_estimate"), findings)
    results["price"][checked.ended] = results["vanilla_price"][checked.ended] = checked.ended_prices
    results["error_estimate"][checked.ended] = 0
    with np.errstate(invalid="ignore"):
        results["value"] = results["price"] * checked.units + 0.0
    results["extension_value"] = results["price"] - results["vanilla_price"]
    return results


class Price(Command):
    records_market = True

    def __post_init__(self) -> None:
        options, self._others = self.options, list[tuple[str, Context]]()
        for number, source in enumerate(options.against, 1):
            other = MarketData([self.files.read(source, MARKET)], options.as_of, options.date_order)
            name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"other market {number}"
            self._others.append((name, replace(self.context, market=other)))

    def fields(self) -> tuple[Field, ...]:
        checks = result_fields.CROSS_CHECK if self.options.cross_check else ()
        ranges = result_fields.MODEL_RANGE if self.options.against else ()
        reported = (result_fields.REPORT_VALUE,) if self.exchange else ()
        return result_fields.PRICE + checks + ranges + reported + result_fields.OF_COUPONS * self.has_coupons

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        results = price_batch(checked, valuer, rows.findings)
        warn_of_what_is_left_out(checked.groups, results, valuer, rows.findings)
        warn_of_recent_deals(self.context.history, checked, results["price"], rows.findings)
        if self.options.cross_check:
            cross_check(self.options.cross_check, checked.groups, results, valuer, rows.findings)
        amounts = {"value": results["value"]}
        if self._others:
            results |= model_range(
                rows, results["price"], self._others, lambda other, findings: price_batch(other, valuer, findings)
            )
            ends = results["model_low"] * checked.units, results["model_high"] * checked.units
            amounts |= {"model_low_value": np.minimum(*ends), "model_high_value": np.maximum(*ends)}
        if (rates := self.report_rates(rows, checked)) is not None:
            results["report_value"] = converted(results["value"], rates)
        return Outcome(results, rows.findings, totals=[({}, amounts)], rates=rates)
