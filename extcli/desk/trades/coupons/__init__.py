"""Notes and rate swaps: their coupon dates, what has become of them, and the terms that they are priced on."""
