"""Black-Scholes closed forms for one and two periods, vectorised over trades."""

from extcli.engines.method import Method

CLOSED_FORM = Method("extcli.engines.closed_form.pricing", 1e-6, 1e-6, 0.004, vectorised=True, analytic_greeks=True)
