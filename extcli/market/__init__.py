"""Curves, volatilities, dividends and day counts, and shifts of them."""
