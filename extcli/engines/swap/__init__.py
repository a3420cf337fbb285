"""Swaps with at most one decision ahead, as forwards, a vanilla and a digital on the spot."""

from extcli.engines.method import Method

SWAP_CLOSED_FORM = Method("extcli.engines.swap.closed_form", 1e-6, 1e-6, 0.001, vectorised=True, bumps_together=True)
SWAP_FFT = Method("extcli.engines.swap.fft", 1e-6, 1e-4, 0.004, bumps_together=True)
