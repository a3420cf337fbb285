"""The columns of the models' parameters, from the models' own declarations."""

from extcli.contracts.coupons import SPREAD
from extcli.contracts.products import PRODUCTS
from extcli.conventions.periods import CURVES
from extcli.market.parameter import Parameter
from extcli.models.hull_white import RATE_CORR
from extcli.schema.fields import Field, Kind
from extcli.valuation.routes import MODELS

_FORMAT_1_ORDER = (
    *("v0", "theta", "kappa", "vol_of_vol", "rho", "boundary"),
    *("jump_intensity", "jump_mean", "jump_vol", "long_run_spot"),
)
"""Results record these in this order, which pipelines rely on. Every other parameter comes after them."""


def _field(parameter: Parameter) -> Field:
    return Field(
        parameter.name,
        parameter.help,
        low=parameter.low,
        high=parameter.high,
        open_ends=parameter.is_price,
        percent=parameter.percent,
        default=parameter.default,
        in_market=True,
        since=parameter.since,
    )


def _model_fields() -> list[Field]:
    boundary = Field(
        "boundary",
        "`fixed` freezes the critical values at today's variance.",
        Kind.CHOICE,
        choices=("optimal", "fixed"),
        default="optimal",
        in_market=True,
    )
    fields = {boundary.name: boundary}
    for parameters in (*(model.parameters for model in MODELS.values()), (RATE_CORR, SPREAD)):
        for declared in map(_field, parameters):
            if declared.name not in CURVES and fields.setdefault(declared.name, declared) != declared:
                raise ValueError(f"two models declare the column '{declared.name}' differently")
    return [fields[name] for name in dict.fromkeys((*_FORMAT_1_ORDER, *fields))]


MODEL_FIELDS = _model_fields()
_DECLARED = [
    parameter.name for product in PRODUCTS.values() for parameter in product.parameters if parameter.since == 1
]
_IN_GREEKS_ORDER = ("v0", "kappa", *_FORMAT_1_ORDER, *_DECLARED, *(declared.name for declared in MODEL_FIELDS))
PARAMETERS_WITH_GREEKS = [name for name in dict.fromkeys(_IN_GREEKS_ORDER) if name not in (*CURVES, "boundary")]
