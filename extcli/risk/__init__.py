"""Greeks, buckets and the passing of time, for the trades on one route."""
