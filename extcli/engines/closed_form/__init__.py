"""Black-Scholes closed forms for one and two periods, vectorised over trades."""

from extcli.engines.method import Method, Need
from extcli.models.dynamics import is_lognormal

_TAKES = Need.OPTION | Need.DECISION | Need.SECOND_ASSET
CLOSED_FORM = Method("closed_form", "closed_form.pricing", _TAKES, is_lognormal, seconds=1e-6, exact=True)
