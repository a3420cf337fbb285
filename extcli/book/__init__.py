"""Trade, market and scenario files: their fields, and reading, checking and writing them."""
