"""Backward induction by FFT convolution, for models with a transform."""

from extcli.engines.method import Method

FFT = Method("extcli.engines.fft.pricing", 1e-6, 1e-3, 0.004)
FFT_VANILLAS = Method("extcli.engines.fft.european", 1e-6, 5e-6, 0.004, vectorised=True, bumps_together=True)
"""European options of one period."""
