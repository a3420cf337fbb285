"""Numerical building blocks that know nothing of options or files."""
