"""Keeping freed arrays' memory in the process."""

import numpy as np

_LARGEST_KEPT = 31 * 2**20


def keep_freed_memory() -> None:
    """glibc gives large blocks back to the system, and every batch then pays to fault them in again. Its limit for
    that rises to the largest block yet freed, up to 32 MiB, so one untouched array lifts it."""
    np.empty(_LARGEST_KEPT, np.uint8)
