"""A run from end to end: read, check, value on workers, and assemble results and their summary."""
