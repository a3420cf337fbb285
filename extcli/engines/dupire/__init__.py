"""European vanillas under local volatility, from Dupire's forward equation."""

from extcli.engines.fd import FD

DUPIRE = FD
