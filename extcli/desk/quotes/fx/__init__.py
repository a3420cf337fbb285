"""Reading the FX market's quotes by delta."""
