"""European options of one or two periods, with Hull and White's short rate beside the asset's own model."""

from dataclasses import replace

from extcli.engines.closed_form import CLOSED_FORM
from extcli.engines.fft import FFT_TWO_FACTORS, FFT_VANILLAS
from extcli.engines.mc import MC
from extcli.engines.method import Method, Need
from extcli.engines.quadrature import QUADRATURE
from extcli.models.dynamics import has_transform

_ONE_PERIOD = Need.RANDOM_RATES | Need.OPTION
_TWO_PERIODS = _ONE_PERIOD | Need.DECISION | Need.PROCEEDS


def _variant(method: Method, module: str, takes: Need, seconds: float) -> Method:
    return replace(method, module=module, takes=takes, seconds=seconds, made_for=Need.RANDOM_RATES)


RANDOM_RATES = (
    _variant(CLOSED_FORM, "random_rates.closed_form", _ONE_PERIOD, 3e-6),
    _variant(QUADRATURE, "random_rates.closed_form", _TWO_PERIODS, 2e-4),
    _variant(FFT_VANILLAS, "random_rates.fft", _ONE_PERIOD, FFT_VANILLAS.seconds),
    replace(
        _variant(FFT_TWO_FACTORS, "random_rates.fft", _TWO_PERIODS, 1e-2),
        takes_model=lambda model: FFT_TWO_FACTORS.takes_model(model) if model.stochastic_vol else has_transform(model),
        shares_transforms=False,
    ),
    replace(
        _variant(MC, MC.module, _TWO_PERIODS, MC.seconds),
        takes_model=lambda model: has_transform(model) and MC.takes_model(model),
    ),
)
"""Fastest first."""
