"""A broker's list of positions, as trades."""
