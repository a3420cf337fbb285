"""Fits to swaptions."""
