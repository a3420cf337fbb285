"""Finite differences in spot and, where the model has one, its volatility state."""
