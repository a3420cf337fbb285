"""Each curve's fit: the quotes that go into it, the doubts about it, and the files that come out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from extcli.calibration.chain import CannotFit, LeftOut, Remarks
from extcli.calibration.fitting import FIT_FAILURES, failure_text
from extcli.calibration.rates.short_rate import LEAST_SHARE, USUAL_REVERSION, RateFit, fit_short_rate
from extcli.calibration.rates.swaptions import Swaptions
from extcli.desk.market_data.tenors import NO_TENOR, is_bare_number
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.quotes.fitted_files import Row, finite, verdicts, with_results
from extcli.desk.quotes.swaptions.curves import Curves, plain_tenor
from extcli.desk.quotes.swaptions.rows import SwaptionRows
from extcli.desk.quotes.swaptions.volatilities import doubt_of_unit
from extcli.numerics.arrays import Array, equal_rows, take

_NEAR_THE_MONEY = 0.001
"""A dealer's forward differs from ours by its curve and its conventions."""
_FAR_MISS = 0.05
"""Of a quote, and so of the option's price."""
_MOST_NAMED = 4


@dataclass(frozen=True)
class FittedCurve:
    name: str
    rows: Array
    """Of its quotes. The other arrays have an entry for each."""
    left_out: Array
    remarks: Remarks
    forwards: Array
    model_vols: Array
    error: str | None = None
    fit: RateFit | None = None
    curve: Underlying | None = None


def _label(text: str) -> str:
    return text.upper() + "Y" * is_bare_number(text)


def labels_of(quotes: SwaptionRows, row: int) -> tuple[str, str]:
    """Its expiry and its swap's tenor."""
    return _label(quotes.values["expiry_label"][row]), _label(quotes.values["length_label"][row])


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


class _Screening:
    """One curve's quotes, as each step leaves some out."""

    def __init__(self, quotes: SwaptionRows, rows: Array, remarks: Remarks) -> None:
        self._quotes, self._rows, self._remarks = quotes, rows, remarks
        self._values, self.left_out = take(quotes.values, rows), quotes.left_out[rows]

    @property
    def used(self) -> Array:
        """Raises `CannotFit` if there are none."""
        if not (used := np.flatnonzero(self.left_out == LeftOut.USED)).size:
            first = next(iter(self._quotes.faults.gather(self._rows).drop_nulls()), None)
            reason = LeftOut(self.left_out[0]).text or first
            raise CannotFit(f"none of its quotes can be used; the first: {reason}")
        return used

    def swaptions(self, curve: Underlying, among: Array) -> Swaptions:
        terms = (self._values[name][among] for name in ("expiry", "length", "period", "basis", "vol"))
        return replace(Swaptions.on(curve.curve("rate"), *terms), weights=self._values["weight"][among])

    def _name(self, at: int) -> str:
        return "x".join(labels_of(self._quotes, int(self._rows[at])))

    def _expiry_names(self, expiries: Array) -> str:
        firsts = (self._rows[np.argmax(self._values["expiry"] == expiry)] for expiry in expiries)
        return _some([labels_of(self._quotes, int(row))[0] for row in firsts])

    def keep_the_money(self, curve: Underlying) -> None:
        strikes, forwards = self._values["strike"][used := self.used], self.swaptions(curve, used).forwards
        # Strikes are in percent if that puts more of them at the money.
        is_away = min((np.abs(strikes / unit - forwards) > _NEAR_THE_MONEY for unit in (1, 100)), key=np.sum)
        self.left_out[used[is_away]] = LeftOut.AWAY
        if is_away.any():
            self._remarks.cautions.append(
                f"{is_away.sum():,} of the quotes are away from the money, and were left out: the model has no smile"
            )

    def doubt_the_unit(self, curve: Underlying) -> None:
        used, guessed = self.used, self._values["guessed_unit"]
        for unit in sorted(set(guessed[used]) - {""}):
            own = self.swaptions(curve, among := used[guessed[used] == unit])
            doubt = doubt_of_unit(unit, own.vols, own.forwards, self._values["is_normal"][among].all())
            self._remarks.warnings += [doubt] if doubt else []
            self._remarks.notes += [f"by their size, the quotes are in {unit}"] * (unit != "fraction")

    def drop_strays(self, curve: Underlying) -> None:
        strays = self.used[self.swaptions(curve, self.used).strays()]
        self.left_out[strays] = LeftOut.STRAY
        if strays.size:
            named = _some([f"{self._name(at)} at {1e4 * self._values['vol'][at]:.4g} bp" for at in strays])
            self._remarks.cautions.append(f"left out as far off the other quotes: {named}")

    def drop_duplicates(self) -> None:
        used, vols, disputed = self.used, self._values["vol"], []
        terms = np.array([self._values[name][used] for name in ("expiry", "length", "period", "basis")])
        for first, *others in (used[members] for members in equal_rows(terms)):
            self.left_out[[at for at in others if vols[at] == vols[first]]] = LeftOut.REPEATED
            disputed += [self._name(first)] * bool(np.any(vols[others] != vols[first]))
        if disputed:
            self._remarks.warnings.append(
                f"there are different quotes for {_some(disputed)}, and all were fitted; if they are of several days, "
                "curves or strikes, give --rename THEIRS=as_of, underlying or strike"
            )

    def doubts(self, fit: RateFit, model_vols: Array) -> Iterator[str]:
        expiries, vols, used = self._values["expiry"], self._values["vol"], self.used
        is_lost = np.isin(self.left_out, (LeftOut.UNREADABLE, LeftOut.STRAY)) & (expiries > 0)
        if (lost := np.setdiff1d(expiries[is_lost], expiries[used])).size:
            yield f"the fit lacks the expiries {self._expiry_names(lost)}, whose quotes could not be used"
        if fit.floored.size:
            yield (
                f"the quotes fall too fast into {self._expiry_names(fit.floored)} for any volatility to meet them, so "
                f"rate_vol was held at {LEAST_SHARE:.0%} of its level; check those quotes and the ones before"
            )
        misses = np.abs(model_vols / vols - 1)[used]
        if count := np.sum(~(misses <= _FAR_MISS)):
            worst = used[np.argmax(misses)]
            yield (
                f"hull_white misses {count} of {used.size} quotes by more than {_FAR_MISS:.0%}, and gives "
                f"{self._name(worst)} {1e4 * model_vols[worst]:.1f} bp for {1e4 * vols[worst]:.1f}; one factor cannot "
                "meet every swaption, so fit those nearest your trades"
            )
        if fit.is_reversion_open:
            yield (
                f"the quotes cannot tell rate_reversion, and {fit.reversion:.3g} is little more than a guess; "
                "quote a short and a long swap at one expiry, or give --fix rate_reversion=..."
            )


def fitted_curve(quotes: SwaptionRows, rows: Array, curves: Curves, fixed: Mapping[str, float]) -> FittedCurve:
    name, remarks = quotes.underlyings[int(rows[0])], Remarks(warnings=list(quotes.doubts))
    screening, (forwards, model_vols) = _Screening(quotes, rows, remarks), np.full((2, rows.size), np.nan)
    try:
        curve = curves.of(name, next(iter(quotes.currencies.gather(rows).drop_nulls()), None), remarks)
        screening.keep_the_money(curve)
        screening.doubt_the_unit(curve)
        screening.drop_strays(curve)
        screening.drop_duplicates()
        earlier = next(iter(curve.quotes.get("rate_reversion", {}).values()), USUAL_REVERSION)
        fit = fit_short_rate(screening.swaptions(curve, screening.used), fixed, earlier)
    except FIT_FAILURES as failure:
        left_out = np.where(screening.left_out == LeftOut.USED, LeftOut.NOT_FITTED, screening.left_out)
        return FittedCurve(name, rows, left_out, remarks, forwards, model_vols, failure_text(failure, "hull_white"))
    # The quotes that were left out are valued too, where their terms are known.
    known = np.flatnonzero(quotes.values["period"][rows] > 0)
    every = screening.swaptions(curve, known)
    forwards[known], model_vols[known] = every.forwards, every.vols_under(fit.reversion, fit.tenors, fit.rate_vols)
    remarks.warnings += screening.doubts(fit, model_vols)
    return FittedCurve(name, rows, screening.left_out, remarks, forwards, model_vols, None, fit, curve)


def _market_rows(one: FittedCurve, quotes: SwaptionRows) -> list[Row]:
    """The curve's rows are as they came, so that the market also agrees with the file that gave them."""
    assert one.fit is not None and one.curve is not None
    by_tenor: dict[float, Row] = {NO_TENOR: {"as_of": quotes.as_of, **one.fit.parameters}}
    texts, expiries = dict(one.curve.tenor_names), quotes.values["expiry"][one.rows]
    for tenor, rate in one.curve.quotes["rate"].items():
        by_tenor.setdefault(tenor, {})["rate"] = rate
    for tenor, vol in zip(one.fit.tenors.tolist(), one.fit.rate_vols.tolist(), strict=True):
        if not one.fit.is_flat:
            if tenor not in by_tenor:
                texts[tenor] = quotes.values["expiry_label"][one.rows[np.argmax(expiries == tenor)]]
            by_tenor.setdefault(tenor, {})["rate_vol"] = vol
    return [
        {"underlying": one.name, "tenor": None if at == NO_TENOR else plain_tenor(texts[at], at, quotes.as_of), **cells}
        for at, cells in sorted(by_tenor.items())
    ]


def market_frame(curves: list[FittedCurve], quotes: SwaptionRows) -> pl.DataFrame:
    """Of those that were fitted. It names no model: hull_white is that of the products that read it."""
    schema = {"underlying": pl.String(), "as_of": pl.Date(), "tenor": pl.String()}
    schema |= dict.fromkeys(("rate", "rate_vol", "rate_reversion"), pl.Float64())
    frame = pl.DataFrame([row for one in curves if one.fit for row in _market_rows(one, quotes)], schema)
    return frame if quotes.as_of else frame.drop("as_of")


def fit_frame(quotes: SwaptionRows, curves: list[FittedCurve]) -> pl.DataFrame:
    """The input's columns, and the results."""
    left_out, (forwards, model_vols) = quotes.left_out.copy(), np.full((2, quotes.left_out.size), np.nan)
    for one in curves:
        left_out[one.rows], forwards[one.rows], model_vols[one.rows] = one.left_out, one.forwards, one.model_vols
    numbers = {"model_forward": forwards, "market_vol": quotes.values["vol"], "model_vol": model_vols}
    results = {name: finite(column) for name, column in numbers.items()} | verdicts(left_out, quotes.faults)
    return with_results(quotes.cells, {"underlying": quotes.underlyings}, results)
