"""The mesh for early exercise, whose boundary stays near the strike while the forward moves away.

Where the drift m carries the spot away from exercise, the time value lives in a layer only variance / 2|m| wide in log
spot. A mesh that followed the forward would sweep over that layer without seeing it, so this one stands still and is
dense there. Where the drift carries the spot towards exercise there is no such layer, and the mesh follows as much of
the drift as outruns the diffusion.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from extcli.engines.fd.mesh import COARSEST_STEP, STATE_INTERVALS, Mesh, jump_compensator, log_reaches, state_nodes
from extcli.engines.problem import Problem
from extcli.engines.schedule import Interval, schedule_of
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import stencil_of

_NEGLIGIBLE_LAYER = 0.05
"""As a share of the tolerance. The time value in a layer is under its width times the strike."""
_SPOT_WEIGHT = 0.6
_STRIKE_WEIGHT = 0.4
_STATE_TABLE = 256


class Cluster(NamedTuple):
    """Nodes whose density in x = ln z is weight / hypot(width, x - centre)."""

    centre: float
    width: float
    weight: float


@dataclass(frozen=True)
class AmericanMesh(Mesh):
    """Dense near today's spot, which is a node, and near each strike."""

    clusters: tuple[Cluster, ...] = ()
    shares: tuple[float, ...] = ()
    state_node: int | None = None
    """The node of the coarsest mesh that today's state lies on."""

    def followed(self) -> Array | float:
        return np.array(self.shares)

    def with_cluster(self, cluster: Cluster) -> Self:
        """Reaching as far."""
        ends = np.log(self.nodes[[0, -1]])
        clusters = (*self.clusters, cluster)
        below, above = np.ceil(np.abs(_stretched(clusters, ends)) / self.step).astype(int)
        return replace(self, clusters=clusters, below=below, above=above)

    def index(self, z: Array) -> Array:
        return _stretched(self.clusters, np.log(z)) / self.step + self.below

    def node_at(self, index: Array) -> Array:
        wanted = (index - self.below) * self.step
        spread = np.sinh(np.linspace(-25, 25, 501))
        table = np.sort(np.concatenate([centre + width * spread for centre, width, _ in self.clusters]))
        x = np.interp(wanted, _stretched(self.clusters, table), table)
        for _ in range(3):
            density = sum(weight / np.hypot(width, x - centre) for centre, width, weight in self.clusters)
            x = x - (_stretched(self.clusters, x) - wanted) / density
        return np.exp(x)

    def states(self, trade: Problem[PdeModel]) -> Array:
        """The model's own, slid to put today's state on a node: interpolation would cross the boundary's kink."""
        if self.state_node is None:
            return super().states(trade)
        table = state_nodes(trade, _STATE_TABLE)
        even, node, place = np.linspace(0, 1, STATE_INTERVALS * self.level + 1), self.state_node, _state_place(trade)
        odds = place / (1 - place) * (STATE_INTERVALS - node) / node
        slid = odds * even / (odds * even + 1 - even)
        states = stencil_of(4).interpolate(table[None, None], _STATE_TABLE * slid[None])[0, 0]
        states[[0, node * self.level]] = table[0], trade.model.state
        return states


def _stretched(clusters: tuple[Cluster, ...], x: Array) -> Array:
    """The integral of the density from today's spot."""
    parts = (
        weight * (np.arcsinh((x - centre) / width) + np.arcsinh(centre / width)) for centre, width, weight in clusters
    )
    return np.asarray(sum(parts))


def _state_place(trade: Problem[PdeModel]) -> float:
    """Today's state along the model's grid, from 0 to 1."""
    table = state_nodes(trade, 16 * _STATE_TABLE)
    return float(np.interp(trade.model.state, table, np.linspace(0, 1, table.size)))


def _state_node(trade: Problem[PdeModel]) -> int | None:
    """None where today's state is so near an end that the slide would starve the rest."""
    if not trade.model.stochastic_vol:
        return None
    place = STATE_INTERVALS * _state_place(trade)
    return round(place) if 0.5 < place < STATE_INTERVALS - 0.5 else None


class _Flow(NamedTuple):
    """The spot's motion over one interval."""

    log_growth: float
    followed: float
    layer: float
    """How far from the boundary the time value falls by a factor of e, in log spot."""


def _flow(trade: Problem[PdeModel], interval: Interval, strike: float, tolerance: float) -> _Flow:
    model, years = trade.model, interval.years
    if years == 0:
        return _Flow(0.0, 0.0, np.inf)
    ends = np.array([[interval.start], [interval.end]])
    log_growth = np.diff(trade.market.forward.log_growth(ends)[:, 0]).item() - jump_compensator(trade) * years
    coefficients = model.coefficients(interval.start, interval.end, np.atleast_1d(model.state))
    variance = float(coefficients.variance[0])
    if model.stochastic_vol:
        usual = float(model.total_vol(interval.end)) ** 2 / interval.end
        variance = float(np.clip(variance, usual / 4, usual))
    drift = log_growth / years
    if coefficients.drift is not None:
        drift += float(coefficients.drift(interval.start, np.array([strike]))[0])
    away = -float(trade.contract.sign[0]) * drift
    if away <= 0:
        outruns = 1 - np.sqrt(variance * years) / max(abs(log_growth), 1e-300)
        return _Flow(log_growth, max(outruns, 0.0) if coefficients.drift is None else 0.0, np.inf)
    layer = variance / (2 * away)
    return _Flow(log_growth, float(layer < _NEGLIGIBLE_LAYER * tolerance and coefficients.drift is None), layer)


def american_mesh(trade: Problem[PdeModel], tolerance: float, date: int = 0, margin: float = 0.0) -> AmericanMesh:
    """The coarsest mesh that resolves the spot's law at `date`, and the layer at each strike."""
    spot, strikes = trade.market.spot[0], trade.contract.strikes[:, 0]
    periods = [
        [_flow(trade, interval, strike, min(tolerance, 1e-4)) for interval in period]
        for period, strike in zip(schedule_of(trade), strikes, strict=True)
    ]
    flows = [flow for period in periods for flow in period]
    focus, reaches = log_reaches(trade, tolerance, date, margin)
    path = np.cumsum([0.0, *(flow.log_growth * (1 - flow.followed) for flow in flows)])
    low, high = -min(reaches[0] - path.min(), 100), min(reaches[1] + path.max(), 100)

    clusters, moved, unseen = [Cluster(0.0, focus / 2, _SPOT_WEIGHT)], 0.0, 0.0
    for period, strike, expiry in zip(periods, strikes, trade.times[:, 0], strict=True):
        width = min(max(float(trade.model.total_vol(expiry)), focus), 1.0)
        places: dict[float, float] = {}
        for flow in period:
            moved += flow.log_growth * flow.followed
            if flow.followed and np.isfinite(flow.layer):
                unseen = max(unseen, flow.layer * strike)
            elif flow.layer < width / 2:
                places[moved] = min(places.get(moved, width), max(2 * flow.layer, 1e-6))
        for shift, thinnest in (places or {moved: width}).items():
            if low < (centre := np.log(max(strike, 1e-300) / spot) - shift) < high:
                clusters.append(Cluster(centre, thinnest, _STRIKE_WEIGHT / np.sqrt(len(periods))))

    below, above = np.ceil(np.abs(_stretched(tuple(clusters), np.array([low, high]))) / COARSEST_STEP).astype(int)
    shares = tuple(flow.followed for flow in flows)
    return AmericanMesh(
        focus,
        COARSEST_STEP,
        below,
        above,
        1,
        unseen,
        clusters=tuple(clusters),
        shares=shares,
        state_node=_state_node(trade),
    )


def mesh_for(trade: Problem[PdeModel], tolerance: float, date: int = 0, margin: float = 0.0) -> Mesh:
    """The coarsest mesh of the kind that suits the trade's exercise."""
    return (american_mesh if trade.contract.american else Mesh.covering)(trade, tolerance, date, margin)
