"""Black-Scholes closed forms for one and two periods, vectorised over trades."""
