"""Contracts that are linear but for one decision at most, as forwards, a vanilla and a digital on the spot."""

from dataclasses import replace

from extcli.engines.closed_form import CLOSED_FORM
from extcli.engines.fft import FFT_VANILLAS
from extcli.engines.method import Need

SWAP_CLOSED_FORM = replace(
    CLOSED_FORM, module="swap.closed_form", takes=Need.PAYMENTS | Need.DECISION, reads_smile=True
)
SWAP_FFT = replace(FFT_VANILLAS, module="swap.fft", takes=SWAP_CLOSED_FORM.takes, seconds=1e-4)
LINEAR = replace(SWAP_CLOSED_FORM, takes=Need.PAYMENTS | Need.OBLIGATION, takes_model=lambda model: model.martingale)
"""With no decision ahead, only the forwards count."""
