"""Backward induction by FFT convolution, for models with a transform."""

from dataclasses import replace

from extcli.engines.method import ON_A_GRID, Method, Need
from extcli.models.dynamics import JointLaw, has_transform, implements
from extcli.models.model import Model


def _one_factor(model: type[Model]) -> bool:
    return has_transform(model) and not model.stochastic_vol


def _joint_law(model: type[Model]) -> bool:
    return has_transform(model) and implements(model, JointLaw)


FFT = Method("fft", "fft.pricing", ON_A_GRID, _one_factor, seconds=1e-3, bump=0.004, shares_transforms=True)
FFT_TWO_FACTORS = replace(FFT, takes=Need.OPTION | Need.DECISION | Need.PROCEEDS, takes_model=_joint_law)
FFT_VANILLAS = replace(FFT, module="fft.european", takes=Need.OPTION, takes_model=has_transform, seconds=5e-6)
