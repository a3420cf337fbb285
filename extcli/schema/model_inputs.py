"""The columns of the models' parameters."""

from extcli.schema.fields import Field, Kind

MODEL_FIELDS = [
    Field("v0", "Today's variance.", low=0, high=9, in_market=True),
    Field("theta", "Long-run variance; long-run volatility under `schobel_zhu`.", low=0, high=9, in_market=True),
    Field("kappa", "Speed of mean reversion.", low=0, high=1000, in_market=True),
    Field(
        "vol_of_vol", "Volatility of the variance, or of the volatility.", low=0, high=10, percent=True, in_market=True
    ),
    Field(
        "rho", "Correlation of the asset with its variance or volatility.", low=-1, high=1, percent=True, in_market=True
    ),
    Field(
        "boundary",
        "`fixed` freezes the critical values at today's variance.",
        Kind.CHOICE,
        choices=("optimal", "fixed"),
        default="optimal",
        in_market=True,
    ),
    Field("jump_intensity", "Jumps a year.", low=0, high=500, in_market=True),
    Field("jump_mean", "Mean of the log jump.", low=-3, high=3, percent=True, in_market=True),
    Field("jump_vol", "Standard deviation of the log jump.", high=3, low=0, percent=True, in_market=True),
    Field("long_run_spot", "The level that the spot reverts to.", low=0, high=1e30, open_ends=True, in_market=True),
]
