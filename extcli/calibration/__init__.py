"""From option quotes to a model's parameters."""
