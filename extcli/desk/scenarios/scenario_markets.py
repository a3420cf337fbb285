"""Trades under scenarios, as one array of every pair of the two.

A scenario's shifts of single points come first, then its others in the file's order, and then its days pass.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from extcli.conventions.periods import SAME_DAY, column_of
from extcli.desk.market_data.currency_curves import LENT_CURVES
from extcli.desk.scenarios.scenario_file import ALL, BY_MONTH, DAYS, IMPLIED_VOL, ScenarioFile
from extcli.desk.trades.checks.checking import verify
from extcli.desk.trades.curve_points import SECOND, curves_read, key_of, points_read
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.files.findings import Finding, Findings
from extcli.market.local_vol import LEAST_VOL, LocalVols, LocalVolSurface
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, equal_rows, take
from extcli.risk.ageing import aged
from extcli.risk.vol_level import IS_RELATIVE, VOL_GAIN, with_level_moved
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades

SolveLevel = Callable[[Trades], Array]


class ShiftedBatch:
    """A batch's trades, each with the rows of the scenario file that are about its underlyings."""

    def __init__(self, file: ScenarioFile, dated: DatedBatch, solve_level: SolveLevel) -> None:
        self.file, self.dated, self.solve_level = file, dated, solve_level
        self.codes = {key: file.codes_of(dated.rows.keys(key)) for key in ("underlying", "underlying2")}
        self.borrows = {curve: np.zeros(len(dated.rows), bool) for curve in LENT_CURVES}
        """Whether each trade has that curve from a currency, whose code is then under the curve's name."""
        for curve in self.borrows if dated.context.market is not None else ():
            lenders = dated.lenders(curve)
            self.codes[curve], self.borrows[curve] = file.codes_of(lenders), lenders.is_not_null().to_numpy()
            file.meet(lenders.drop_nulls().unique())
        codes, self._kinds = np.array(list(self.codes.values())), np.zeros(len(dated.rows), int)
        for kind, rows in enumerate(kinds := equal_rows(codes)):
            self._kinds[rows] = kind
        self._lists = [file.listed(codes.T[[rows[0] for rows in kinds]], by_tenor) for by_tenor in (False, True)]

    def layers(self, rows: Array, scenarios: Array, by_tenor: bool) -> Iterator[tuple[Array, Array]]:
        """The pairs that have a first shift, with its row of the file, then those that have a second, and so on."""
        entries, bounds = self._lists[by_tenor]
        starts, ends = (bounds[self._kinds[rows], scenarios + offset] for offset in (0, 1))
        for depth in range((ends - starts).max()):
            pairs = np.flatnonzero(starts + depth < ends)
            yield pairs, entries[starts[pairs] + depth]

    def years_in(self, days: Array, group: Trades) -> Array:
        """A trade with dates counts whole days by its own convention."""
        dated, whole = self.dated, np.floor(days)
        if dated.context.as_of is None or not days.any():
            return days / 365
        counted = dated.years_to(np.datetime64(dated.context.as_of) + whole.astype("timedelta64[D]"), group.rows)
        by_date = (
            np.isfinite(dated.cells(column_of("expiry", group.route.used))[group.rows]) | group.route.declared.perpetual
        )
        return np.where(by_date, counted + (days - whole) / 365, days / 365)


@dataclass(frozen=True)
class Shifted:
    """Its group's rows are the pairs' places, for those that the scenario moves."""

    group: Trades
    cash: Array


class Pairs:
    """Copies of trades on one route, each under one scenario. `group` has their rows in the batch, and `places` their
    rows among the results, which `findings` are about."""

    def __init__(self, batch: ShiftedBatch, group: Trades, scenarios: Array, places: Array, findings: Findings) -> None:
        self._batch, self._file, self._group, self._scenarios = batch, batch.file, group, scenarios
        self._places, self._findings = places, findings
        self._model, self._trades = group.route.dynamics, replace(group, rows=places)
        self._nobody = np.zeros(len(batch.dated.rows), bool)
        self._moved, self._days = np.zeros(places.size, bool), np.zeros(places.size)

    def shifted(self) -> Shifted:
        with np.errstate(all="ignore"):
            self._shift_points()
            for pairs, entries in self._batch.layers(self._group.rows, self._scenarios, by_tenor=False):
                for alike in equal_rows(self._file.factors[entries]):
                    self._shift(self._file.factor_of(entries[alike[0]]), pairs[alike], entries[alike])
            self._verify()
            if not self._days.any():
                group, cash = self._trades, 0 * self._days
            else:
                later = aged(self._trades, self._batch.years_in(self._days, self._group))
                text = (
                    "a date of the trade falls within the scenario's days: what is due is settled at the scenario's "
                    "spot and stays in the value, and a dividend goes ex without moving that spot"
                )
                self._findings.warn(Reason.FALLS_DUE, self._places[later.overtaken], None, text)
                group, cash = later.trades, later.cash
        moved = np.flatnonzero(self._moved)
        if moved.size < self._places.size:
            group, cash = take(group, moved), cash[moved]
        return Shifted(group, cash)

    def _about(self, key: str, pairs: Array, entries: Array) -> tuple[Array, Array]:
        """Those whose shift is of the underlying in this column."""
        named = self._file.underlyings[entries]
        about = (named == ALL) | (named == self._batch.codes[key][self._group.rows[pairs]])
        return pairs[about], entries[about]

    def _lent(self, curve: str, pairs: Array, entries: Array) -> tuple[Array, Array]:
        """Those whose shift is of the `rate` of the currency that lends them this curve."""
        lent = self._file.is_of(entries, "rate") & self._batch.borrows.get(curve, self._nobody)[self._group.rows[pairs]]
        return self._about(curve, pairs[lent], entries[lent]) if lent.any() else (pairs[:0], entries[:0])

    def _note(self, pairs: Array, entries: Array) -> None:
        self._moved[pairs] = self._file.touched[entries] = True

    def _as_shift(self, factor: str, pairs: Array, entries: Array, of_root: bool = False) -> Shift:
        self._note(pairs, entries)
        sizes, (relative, trades) = np.zeros(self._places.size), np.zeros((2, self._places.size), bool)
        sizes[pairs], relative[pairs], trades[pairs] = self._file.sizes[entries], self._file.relative[entries], True
        return Shift(factor, sizes, relative, of_root, trades)

    def _shift(self, factor: str, pairs: Array, entries: Array) -> None:
        """A second asset moves with its own underlying, and `vol` is what vega is by."""
        model, own, market = self._model, self._about("underlying", pairs, entries), self._trades.market
        is_vol, shifts = factor in ("vol", IMPLIED_VOL), []
        if factor == DAYS:
            self._note(*own)
            self._days[own[0]] += self._file.sizes[own[1]]
        elif self._group.route.declared.on_rates and factor not in self._group.route.market_columns:
            return
        elif factor == IMPLIED_VOL and not self._group.route.reads_black_vols:
            self._shift_level(*own)
        elif is_vol and market.holds(model.vega_column):
            shifts.append(self._as_shift(model.vega_column, *own, model.vega_of_root))
        elif factor in self._group.route.curves or (factor not in ("rate", "dividend") and market.holds(factor)):
            shifts.append(self._as_shift(factor, *own))
        if market.holds(second := SECOND + factor.removeprefix("implied_")):
            shifts.append(self._as_shift(second, *self._about("underlying2", pairs, entries)))
        for curve in curves_read(self._group.route) if factor == "rate" else ():
            lent = self._lent(curve, pairs, entries)
            # A shift of every underlying has moved the rate already.
            again = np.isin(lent[0], own[0]) & (curve == "rate")
            shifts += [] if again.all() else [self._as_shift(curve, lent[0][~again], lent[1][~again])]
        for shift in shifts:
            self._trades = self._trades.shifted(shift)

    def _shift_level(self, pairs: Array, entries: Array) -> None:
        if not pairs.size:
            return
        gain, moves = self._as_shift(IMPLIED_VOL, pairs, entries), np.zeros(self._places.size)
        wanted = {VOL_GAIN: self._file.sizes[entries], IS_RELATIVE: self._file.relative[entries]}
        moves[pairs] = self._batch.solve_level(take(self._trades, pairs).with_terms(wanted))
        lost = np.flatnonzero(np.isnan(moves))
        text = f"no level of volatility under {self._group.route.model} moves the implied volatility that far"
        texts = [f"scenario {self._file.names[scenario]}: {text}" for scenario in self._scenarios[lost]]
        self._findings.error(Reason.NO_SOLUTION, self._places[lost], None, texts)
        self._trades = with_level_moved(self._trades, np.nan_to_num(moves), gain.relative)

    def _of_no_concern(self) -> list[str]:
        """The curves that these trades have no use for, so that passing them over needs no notice."""
        route = self._group.route
        unread = [curve for curve in ("rate", "dividend") if curve not in route.curves]
        unread += ["vol", IMPLIED_VOL, "local_vol"] * (route.is_linear or route.declared.on_rates)
        return ["future", *unread] + ["rate_vol"] * (not route.random_rates)

    def _shift_points(self) -> None:
        if not (layers := list(self._batch.layers(self._group.rows, self._scenarios, by_tenor=True))):
            return
        file, unread = self._file, np.zeros((len(layers), self._places.size), bool)
        for depth, (pairs, entries) in enumerate(layers):
            own, entries = self._about("underlying", pairs, entries)
            unread[depth, own] = ~file.is_of(entries, *self._of_no_concern())
        for curve in curves_read(self._group.route):
            family = curve.removeprefix(SECOND)
            factors = (family, IMPLIED_VOL) if family == "vol" and self._group.route.reads_black_vols else (family,)
            table = np.full(unread.shape, -1)
            for depth, layer in enumerate(layers):
                pairs, entries = self._about(key_of(curve), *layer)
                table[depth, pairs] = np.where(file.is_of(entries, *factors), entries, -1)
                pairs, table[depth, pairs] = self._lent(curve, *layer)
            if (depths := np.flatnonzero(table.max(axis=1) >= 0)).size:
                self._shift_curve(curve, table, depths, unread)
        if (vols := self._trades.market.local_vol) is not None:
            self._shift_slices(vols, layers, unread)
        for name, factors in (
            ("future", ("future",)),
            ("contract_vol", ("vol", IMPLIED_VOL)),
            ("rate_vol", ("rate_vol",)),
        ):
            for depth, layer in enumerate(layers if self._trades.market.holds(name) else ()):
                pairs, entries = self._about("underlying", *layer)
                unread[
                    depth, self._shift_listed(name, *(one[file.is_of(entries, *factors)] for one in (pairs, entries)))
                ] = False
        for depth, (pairs, entries) in enumerate(layers):
            file.passed_over[entries[unread[depth, pairs]]] = True

    def _shift_curve(self, curve: str, table: Array, depths: Array, unread: Array) -> None:
        """`table` has each pair's rows of the file, or -1."""
        file, group, whole = self._file, self._group, self._trades.market.curve(curve, self._trades.dates)
        moves = np.zeros(whole.values.shape)
        for points in points_read(self._batch.dated, group.route, group.rows, group.terms | group.columns, curve):
            moved, own = points.values, take(whole, points.among)
            weighs = points.slopes(own).any(axis=1)
            for depth in depths:
                entries = table[depth, points.among]
                matches = (np.abs(points.quoted_tenors[:, None] - file.tenors[entries]) < SAME_DAY) & (entries >= 0)
                moved = Shift(curve, file.sizes[entries], file.relative[entries], trades=matches[:, None]).applied(
                    moved
                )
                unread[depth, points.among[matches.any(axis=0) & points.is_read.any(axis=0)]] = False
                counts = (matches & weighs).any(axis=0)
                self._note(points.among[counts], entries[counts])
            moves[:, points.among] = points.changes(own, moved)
        market = self._trades.market.with_pillars_moved(curve, moves)
        for entries in table[depths]:
            shift = Shift(curve, file.sizes[entries], file.relative[entries])
            market = market.with_smiles_shifted(shift, np.where(entries >= 0, file.tenors[entries], np.nan))
        self._trades = self._trades.on(market)

    def _shift_listed(self, name: str, pairs: Array, entries: Array) -> Array:
        """Of one futures contract, or of one volatility in a list. Gives the pairs that have such a point."""
        market, tenors = self._trades.market, np.full(self._places.size, np.nan)
        listed, tenors[pairs] = getattr(market, name), self._file.tenors[entries]
        matches = np.abs(listed.tenors - tenors) < SAME_DAY
        if name == "future":
            matches |= listed.months + BY_MONTH == tenors
        has_it = matches.any(axis=0)[pairs]
        shift = replace(self._as_shift(name, pairs[has_it], entries[has_it]), trades=matches)
        self._trades = self._trades.on(market.with_factor(name, replace(listed, values=shift.applied(listed.values))))
        return np.asarray(pairs[has_it])

    def _shift_slices(self, vols: LocalVols, layers: list[tuple[Array, Array]], unread: Array) -> None:
        file, surfaces = self._file, vols.surfaces.copy()

        @cache
        def moved(surface: LocalVolSurface, entry: int) -> LocalVolSurface:
            shift = Shift("local_vol", file.sizes[entry], bool(file.relative[entry]))
            tenors = surface.tenors if surface.quoted_tenors is None else surface.quoted_tenors
            for index in np.flatnonzero(np.abs(tenors - file.tenors[entry]) < SAME_DAY):
                return surface.with_slice_shifted(int(index), shift)
            return surface

        for depth, layer in enumerate(layers):
            pairs, entries = self._about("underlying", *layer)
            of_vol = file.is_of(entries, "vol", "local_vol")
            for pair, entry in zip(pairs[of_vol], entries[of_vol], strict=True):
                if (surface := moved(surfaces[pair], entry)) is not surfaces[pair]:
                    surfaces[pair], unread[depth, pair] = surface, False
                    self._note(pair, entry)
        self._trades = self._trades.on(self._trades.market.with_factor("local_vol", replace(vols, surfaces=surfaces)))

    def _verify(self) -> None:
        faults = Findings()
        verify(replace(self._trades, rows=np.arange(self._places.size)), faults)
        if (vols := self._trades.market.local_vol) is not None:
            lowest = vols.scale * [surface.lowest for surface in vols.surfaces] + vols.offset
            below = np.flatnonzero(lowest <= LEAST_VOL)
            text = "the surface is held just above 0 where it would be lower"
            faults.warn(Reason.UNUSUAL_VALUE, below, "local_vol", text, lowest[below])
        for fault in faults.items:
            self._findings.add(self._as_shifted(fault))

    def _as_shifted(self, fault: Finding) -> Finding:
        """The cell holds the unshifted value, so the message gives the shifted one itself."""
        kept = np.flatnonzero(self._moved[fault.rows])
        texts = [
            f"scenario {self._file.names[self._scenarios[fault.rows[at]]]}"
            + ("" if fault.column is None else f" leaves {fault.column}")
            + ("" if fault.values is None else f" at {fault.values[at]:.6g}")
            + f"; {fault.text if isinstance(fault.text, str) else fault.text[at]}"
            for at in kept
        ]
        return Finding(fault.reason, self._places[fault.rows[kept]], None, texts, fault.severity)
