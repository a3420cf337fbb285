"""European vanillas under local volatility, from Dupire's forward equation."""

from extcli.engines.method import Method, Need

DUPIRE = Method(
    "fd", "dupire.pricing", Need.OPTION, lambda model: model.local_surface, 2e-6, 1e-4, bump=0.03, shares_solves=True
)
