"""A chain's forwards: its spot, rates and yields, as given or from put-call parity."""
