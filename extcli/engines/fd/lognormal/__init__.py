"""American options and their extensions under Black-Scholes on whole curves, many trades to one compiled call."""
