"""American vanillas under Black-Scholes, from the integral equation for their early-exercise boundary."""
