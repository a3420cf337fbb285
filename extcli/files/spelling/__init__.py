"""Cells as people write them, as numbers, dates and choices."""
