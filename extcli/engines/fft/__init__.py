"""Backward induction by FFT convolution, for models with a transform."""
