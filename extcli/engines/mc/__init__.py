"""Conditional Monte Carlo with control variates."""

from extcli.engines.method import Method

MC = Method(
    "extcli.engines.mc.pricing",
    None,
    2e-1,
    0.06,
    error_multiple=4.0,
    takes_over_above=1e-4,
    spot_bump_multiple=5,
    simulates=True,
)
