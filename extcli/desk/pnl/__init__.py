"""Results read back, what changed between two days, and the cash that it brought."""
