"""A batch pricer for extendible options."""

from typing import TYPE_CHECKING, Any

from extcli.errors import ExtcliError, InputError, UsageError

if TYPE_CHECKING:
    from extcli.commands.api import greeks, price, solve_critical
    from extcli.commands.calibrate import calibrate

__version__ = "0.1.0"
__all__ = ["ExtcliError", "InputError", "UsageError", "__version__", "calibrate", "greeks", "price", "solve_critical"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `extcli --help` imports no numerical library.
    if name in ("greeks", "price", "solve_critical"):
        from extcli.commands import api

        return getattr(api, name)
    if name == "calibrate":
        from extcli.commands.calibrate import calibrate

        return calibrate
    raise AttributeError(f"module 'extcli' has no attribute {name!r}")
