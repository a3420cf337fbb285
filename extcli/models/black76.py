"""Black (1976): options on a futures price, which costs nothing to carry.

dF / F = sigma(t) dW
"""

from extcli.models.lognormal import BlackScholes


class Black76(BlackScholes):
    on_futures = True
