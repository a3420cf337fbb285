"""A model's transforms on a stack of lattices, as (trades, states, frequencies)."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, cast

import numpy as np

from extcli.engines.fft.lattice import Lattice
from extcli.models.dynamics import FourierModel, JointLaw
from extcli.models.model import Time
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import faded_exp, quick_exp


def _trades_first(record: Any) -> Any:
    """A two-factor model, or a time, whose arrays are (trades, 1, 1)."""
    if is_dataclass(record) and not isinstance(record, type):
        return replace(record, **{field.name: _trades_first(getattr(record, field.name)) for field in fields(record)})
    return record if record is None else np.reshape(record, (-1, 1, 1))


def log_move_transform(model: FourierModel, start: Time, end: Time, z: Array, states: Array) -> Array:
    """ln E[(Y_end / Y_start)^z] from each of the `states`, (trades, states), for z of (trades, frequencies)."""
    if not model.stochastic_vol:
        return np.ascontiguousarray(model.log_mgf(start, end, z.T, model.state).T)[:, None]
    model, start, end = map(_trades_first, (model, start, end))
    return model.log_mgf(start, end, z[:, None], states[..., None])


def move_transform(model: FourierModel, start: Time, end: Time, z: Array, states: Array) -> Array:
    return faded_exp(log_move_transform(model, start, end, z, states))


def first_laws(model: FourierModel, time: Array, lattice: Lattice, tilt: Array, states: Array, widths: Array) -> Array:
    """The spectra of the nodes' weights at the first date, jointly with each state, under the measure tilted by Y^tilt.

    The lowest state takes all that the others leave, so the mass that a variance piles up at zero needs no nodes.
    """
    z = tilt[:, None] - 1j * lattice.frequencies
    to_origin = quick_exp(1j * lattice.frequencies * lattice.nodes[:, :1])[:, None]
    if states.shape[1] == 1:
        return move_transform(model, 0.0, time, z, np.reshape(model.state, (-1, 1))) * to_origin
    joint = cast(JointLaw, _trades_first(model))
    laws = joint.joint_mgf_with_state(_trades_first(time), z[:, None], states[:, 1:, None])
    laws[:, 1:].view(float)[:] *= widths[:, 1:, None]
    laws[:, 0] -= laws[:, 1:].sum(axis=1)
    laws *= to_origin
    return laws
