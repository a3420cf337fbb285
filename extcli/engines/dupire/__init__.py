"""European vanillas under local volatility, from Dupire's forward equation."""

from extcli.engines.method import Method

DUPIRE = Method(
    "extcli.engines.dupire.pricing", 1e-4, 2e-6, 0.03, vectorised=True, bumps_together=True, shares_solves=True
)
