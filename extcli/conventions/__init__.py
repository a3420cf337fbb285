"""Day counts, and the columns that come once a period."""
