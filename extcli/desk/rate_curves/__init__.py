"""From quoted interest rates to a market's zero curve."""
