"""From bytes, however they were saved, to batches of cells with the line each came from."""
