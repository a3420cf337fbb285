"""`greeks`: each trade's sensitivities, and the positions' totals."""

import numpy as np

from extcli.desk.market_data.exchange_rates import converted
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.caveats import warn_of_what_is_left_out
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Terms
from extcli.reports.totals import SECOND_ASSETS, UNKNOWN
from extcli.risk import greeks
from extcli.risk.differences import BLACK_VEGA
from extcli.risk.rate_greeks import rate_greeks, with_normal_vega
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.schema.reasons import Reason
from extcli.valuation.pricing import Settings
from extcli.valuation.trades import Trades

_POSITION_COLUMNS = {
    "delta": "delta",
    "gamma": "gamma_per_percent",
    "vega": "vega_per_point",
    "theta": "theta_per_day",
    "rho": "rho_per_basis_point",
    "rho_dividend": "dividend_rho_per_basis_point",
}
"""Each with its name among the totals."""


def _of_route(trades: Trades, settings: Settings) -> Terms:
    if trades.route.declared.on_rates:
        return rate_greeks(trades, settings)
    found = greeks.greeks(trades, settings)
    return with_normal_vega(trades, settings, found) if trades.route.random_rates else found


def _warn_of_uncertain_greeks(results: Results, findings: Findings) -> None:
    doubts = {
        name: results[name + greeks.DOUBT_SUFFIX]
        for name in (*greeks.MAIN_GREEKS, BLACK_VEGA, "convexity")
        if name + greeks.DOUBT_SUFFIX in results
    }
    rows = np.flatnonzero(np.any([doubt > greeks.MOST_DOUBT for doubt in doubts.values()], axis=0))
    named = (
        ", ".join(
            f"{name} by {min(doubt[row], 1):.1%}" for name, doubt in doubts.items() if doubt[row] > greeks.MOST_DOUBT
        )
        for row in rows
    )
    texts = [f"these Greeks may be off: {names}" for names in named]
    findings.warn(Reason.GREEKS_UNCERTAIN, rows, None, texts)


class Greeks(Command):
    @property
    def _rate_totals(self) -> dict[str, tuple[str, float]]:
        """The Greeks of rates that the book can have, each with its total's name and unit."""
        totals = {"convexity": ("convexity", 1e-8)} if self.has_coupons else {}
        has_vol = self.has_coupons or "rate_vol" in self.inputs
        return totals | ({"normal_vega": ("normal_vega_per_basis_point", 1e-4)} if has_vol else {})

    def fields(self) -> tuple[Field, ...]:
        own = (declared for column, declared in result_fields.PARAMETER_GREEKS.items() if column in self.inputs)
        beyond_main = () if self.options.main_only else (*result_fields.SECOND_ORDER, *own)
        shown = result_fields.GREEKS + beyond_main
        errors = map(result_fields.greek_error, shown[1:])
        reported = (result_fields.REPORT_VALUE,) if self.exchange else ()
        black = result_fields.BLACK_VEGA, result_fields.greek_error(result_fields.BLACK_VEGA)
        of_rates = result_fields.RATE_GREEKS
        with_errors = (*of_rates, *map(result_fields.greek_error, of_rates), *result_fields.POSITION_RATE_GREEKS)
        by_rates = (one for one in with_errors if any(name in one.name for name in self._rate_totals))
        positions = *result_fields.POSITION_GREEKS, *reported
        return *shown, *result_fields.ACCURACY, *errors, *black, *positions, *by_rates

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        results = valuer.run(_of_route, checked.groups, len(rows))
        needed = ("price", *greeks.MAIN_GREEKS, "error_estimate")
        valuer.judge(checked.groups, results, needed, rows.findings)
        _warn_of_uncertain_greeks(results, rows.findings)
        warn_of_what_is_left_out(checked.groups, results, valuer, rows.findings)
        for name in (*needed, BLACK_VEGA, "vanna", "volga"):
            results[name][checked.ended] = checked.ended_prices if name == "price" else 0
        unmeasured = np.isfinite(results["price"]) & ~np.isfinite(results[BLACK_VEGA])
        text = "the model's implied volatility cannot be measured here, so there is no black_vega, and no total of it"
        rows.findings.warn(Reason.GREEKS_UNCERTAIN, np.flatnonzero(unmeasured), None, text)
        held = np.where(np.isfinite(checked.units), checked.units, np.nan)
        spot = np.where(np.isnan(spot := checked.term("spot")), checked.price_scales, spot)
        positions = {
            "delta": held * results["delta"],
            "cash_delta": held * results["delta"] * spot,
            "gamma_per_percent": held * results["gamma"] * spot / 100,
            "vega_per_point": held * results[BLACK_VEGA] / 100,
            "theta_per_day": held * results["theta_per_day"],
            "rho_per_basis_point": held * results["rho_rate"] / 10_000,
            "dividend_rho_per_basis_point": held * results["rho_dividend"] / 10_000,
        }
        for name, (total, unit) in self._rate_totals.items():
            results[f"position_{name}"] = positions[total] = held * results[name] * unit + 0.0
        results["position_value"] = held * results["price"] + 0.0
        results |= {f"position_{name}": positions[total] + 0.0 for name, total in _POSITION_COLUMNS.items()}
        if (rates := self.report_rates(rows, checked)) is not None:
            results["report_value"] = converted(results["position_value"], rates)
            positions = {"value": results["position_value"]} | positions
        positions["vega_per_point"] = np.where(unmeasured, UNKNOWN, positions["vega_per_point"])
        totals = [({"underlying": rows.text("underlying")}, positions)]
        if "d_asset2_spot" in results:
            delta = held * results["d_asset2_spot"]
            second = {
                "delta": delta,
                "cash_delta": delta * checked.term("asset2_spot"),
                "vega_per_point": held * results["d_asset2_vol"] / 100,
            }
            totals.append(({"underlying": rows.text("underlying2").fill_null(SECOND_ASSETS)}, second))
        return Outcome(results, rows.findings, totals=totals, rates=rates)
