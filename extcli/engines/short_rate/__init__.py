"""Notes and rate swaps: their cash flows on the curve, and their extensions under Hull and White's model."""

from dataclasses import replace

from extcli.engines.method import Method, Need

DISCOUNTING = Method(
    "closed_form", "short_rate.flows", Need.COUPONS, lambda _: True, 5e-6, made_for=Need.COUPONS, exact=True
)
RATE_QUADRATURE = Method(
    "quadrature",
    "short_rate.quadrature",
    Need.COUPONS | Need.RANDOM_RATES,
    lambda model: model.of_rates,
    5e-4,
    bump=0.01,
)
RATE_GRID = replace(RATE_QUADRATURE, name="fd", module="short_rate.grid", seconds=5e-2, bump=0.05)
