"""One file a verb, from inputs to result frames, and the Python functions that call them."""
