"""The refusals and warnings that a trade's row can get."""
