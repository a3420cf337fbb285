"""From quotes by delta to volatilities by strike."""
