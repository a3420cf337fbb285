"""Finite differences in spot and, where the model has one, its volatility state."""

from extcli.engines.method import ON_A_GRID, Method, Need
from extcli.models.dynamics import has_equation

_TAKES = ON_A_GRID | Need.EARLY_EXERCISE | Need.NOTICE
FD = Method("fd", "fd.pricing", _TAKES, has_equation, 5e-2, 1e-4, bump=0.03, takes_over_above=1e-6, american_bump=0.001)
