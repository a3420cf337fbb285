"""The inputs that have a Greek of their own."""

from extcli.conventions.periods import CURVES
from extcli.valuation.routes import MODELS, PRODUCTS

_FORMAT_1_ORDER = (
    *("v0", "kappa", "theta", "vol_of_vol", "rho", "jump_intensity", "jump_mean", "jump_vol", "long_run_spot"),
    *("asset2_spot", "asset2_vol", "asset_corr"),
)
_DECLARED = [parameter.name for model in MODELS.values() for parameter in model.parameters]
_DECLARED += [parameter.name for product in PRODUCTS.values() for parameter in product.parameters]
PARAMETERS_WITH_GREEKS = tuple(name for name in dict.fromkeys((*_FORMAT_1_ORDER, *_DECLARED)) if name not in CURVES)
"""The inputs with a Greek of their own, in the order of their columns."""
