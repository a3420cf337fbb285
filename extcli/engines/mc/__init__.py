"""Conditional Monte Carlo with control variates."""
