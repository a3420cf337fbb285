"""A batch pricer for extendible options."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from extcli.errors import ExtcliError, InputError, UsageError

if TYPE_CHECKING:
    from extcli.commands.api import explain, greeks, implied, plot, price, schedule, solve_critical, validate
    from extcli.commands.quotes.calibrate import calibrate
    from extcli.commands.quotes.curve import curve
    from extcli.commands.template import template

__version__ = "0.3.0"
__all__ = [
    "ExtcliError",
    "InputError",
    "UsageError",
    "__version__",
    "calibrate",
    "curve",
    "explain",
    "greeks",
    "implied",
    "plot",
    "price",
    "schedule",
    "solve_critical",
    "template",
    "validate",
]
_MODULES = {
    "calibrate": "quotes.calibrate",
    "curve": "quotes.curve",
    "template": "template",
    **dict.fromkeys(("explain", "greeks", "implied", "plot", "price", "schedule", "solve_critical", "validate"), "api"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `extcli --help` imports no numerical library.
    if name not in _MODULES:
        raise AttributeError(f"module 'extcli' has no attribute {name!r}")
    return getattr(import_module(f"extcli.commands.{_MODULES[name]}"), name)
