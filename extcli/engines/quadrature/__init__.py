"""Gauss-Legendre quadrature over the spot at the first date, under Black-Scholes."""
