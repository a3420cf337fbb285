"""Backward induction by FFT convolution, for models with a transform."""

from extcli.engines.method import Method

FFT = Method("extcli.engines.fft.pricing", 1e-6, 3e-3, 0.004)
FFT_VANILLAS = FFT
"""European options of one period, with no payments on the way."""
