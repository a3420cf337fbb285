"""`mc` where few paths jump, or none, so that their scatter says little of the error."""

import pytest

from tests.books import KOU, VANILLA, trades
from tests.support import assert_within, valued

MERTON = {"model": "merton", "jump_mean": -0.4, "jump_vol": 0.5}
PUT = VANILLA | {"option_type": "put", "strike": 85.0}


@pytest.mark.parametrize("seed", range(6))
def test_the_standard_error_covers_the_jumps_that_no_path_drew(seed):
    book = trades(
        PUT | MERTON | {"t1": 0.005, "vol": 0.1, "jump_intensity": 0.02},
        PUT | KOU | {"t1": 0.003, "vol": 0.2, "jump_intensity": 0.1},
        PUT | KOU | {"t1": 0.02, "vol": 0.04, "jump_intensity": 0.06, "strike": 135.0},
        # Only two jumps together reach the strike.
        PUT | MERTON | {"t1": 0.014, "vol": 0.03, "jump_intensity": 1.5, "jump_vol": 0.02, "strike": 58.0},
        # A regression on the diffusion's controls must not multiply the compensator of jumps that never came.
        MERTON | {"t1": 0.01, "t2": 0.45, "vol": 0.55, "jump_intensity": 0.01, "strike": 90.0},
    )
    exact, results = valued(book, workers=1), valued(book, method="mc", paths=10_000, seed=seed, workers=1)
    assert_within(results["price"], exact["price"], 4 * results["error_estimate"] + exact["error_estimate"])
    assert results["error_estimate"].max() < 0.06
