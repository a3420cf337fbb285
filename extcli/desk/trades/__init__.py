"""From a trade file's rows to contracts on their markets, grouped by route."""
