"""Under a lognormal model, each node is a closed form, or a quadrature for a warrant's fee."""

from extcli.engines.quadrature.pricing import ENGINE as KNOWN_RATES
from extcli.engines.random_rates.mixture import Mixture

ENGINE = Mixture(lambda _: KNOWN_RATES, most_halvings=9, on_grids=False).engine
