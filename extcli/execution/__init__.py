"""Running a command over a book: batches, workers and the cluster."""
