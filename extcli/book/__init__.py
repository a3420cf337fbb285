"""Checking trades, with their market and scenario files, and grouping them by route."""
