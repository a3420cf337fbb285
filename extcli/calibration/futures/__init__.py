"""Fits to options on futures."""
