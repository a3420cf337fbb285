"""Seeded random books."""

import numpy as np
import polars as pl

from extcli.contracts.products import PRODUCTS

TRADE = {
    "product": "holder",
    "option_type": "call",
    "spot": 100.0,
    "strike": 100.0,
    "strike2": 105.0,
    "t1": 0.5,
    "t2": 0.75,
    "fee": 1.0,
    "rate": 0.08,
    "vol": 0.25,
}
HEDGES = ("stock", "future", "forward", "swap")
ON_AN_ASSET = [name for name, product in PRODUCTS.items() if not product.on_rates]
WITH_OPTIONS = [name for name in ON_AN_ASSET if name not in HEDGES]
VANILLA = {"product": "vanilla", "strike2": None, "t2": None, "fee": None}
HESTON = {"model": "heston", "vol": None, "v0": 0.05, "kappa": 2.0, "theta": 0.06, "vol_of_vol": 0.5, "rho": -0.6}
JUMPS = {"jump_intensity": 0.6, "jump_mean": -0.08, "jump_vol": 0.12}
KOU = {"model": "kou", "jump_intensity": 1.0, "jump_up_probability": 0.4, "jump_up_mean": 0.1, "jump_down_mean": 0.2}
SKEW = pl.DataFrame(
    {"underlying": "SKEW", "tenor": np.repeat([0.5, 2.0], 3), "strike": [70.0, 100.0, 135.0] * 2}
    | {"local_vol": [0.38, 0.22, 0.19, 0.32, 0.25, 0.21]}
)
"""The market of the random books under `local_vol`."""
OIL = pl.DataFrame({"underlying": "OIL", "tenor": np.arange(1, 26) / 4, "future": 95 + 10 * np.exp(-np.arange(25) / 6)})
MARKETS = {"local_vol": SKEW, "schwartz_smith": OIL}


def trades(*changes):
    """A frame of `TRADE` with each dict of changes."""
    return pl.DataFrame([TRADE | change for change in changes or [{}]], infer_schema_length=None)


def _model_columns(model, u):
    jumps = {"jump_intensity": u(0.1, 1.5), "jump_mean": u(-0.15, 0.05), "jump_vol": u(0.05, 0.25)}
    reversion = {"kappa": u(0.5, 4), "rho": u(-0.9, 0.3)}
    heston = reversion | {"v0": u(0.02, 0.15), "theta": u(0.02, 0.12), "vol_of_vol": u(0.15, 0.9)}
    columns = {
        "bs": {"vol": u(0.1, 0.5)},
        "merton": {"vol": u(0.1, 0.45)} | jumps,
        "heston": heston,
        "bates": heston | jumps,
        "schobel_zhu": reversion | {"vol": u(0.15, 0.35), "theta": u(0, 0.3), "vol_of_vol": u(0.1, 0.3)},
        "mean_reverting": {"vol": u(0.15, 0.4), "kappa": u(0.002, 0.03), "long_run_spot": u(70, 130)} | jumps,
    }
    if model == "local_vol":
        return {"underlying": "SKEW"}
    if model == "black76":
        return columns["bs"] | {"dividend": None}
    if model == "schwartz_smith":
        factors = {"short_vol": u(0.1, 0.6), "long_vol": u(0.1, 0.3), "underlying": "OIL"}
        return reversion | factors | {"spot": None, "dividend": None}
    if model in columns:
        return columns[model]
    # Drawn apart, so that the other models' seeded books stay as they are.
    sizes = {"jump_up_probability": u(0.1, 0.7), "jump_up_mean": u(0.02, 0.15), "jump_down_mean": u(0.03, 0.25)}
    return {"kou": {"vol": u(0.1, 0.45), "jump_intensity": u(0.1, 2)} | sizes}[model]


def random_book(count, product="holder", model="bs", seed=0, periods=2, curves=False):
    random = np.random.default_rng(seed)

    def u(low, high):
        return random.uniform(low, high, count)

    def side():
        return random.choice(["call", "put"], count)

    book = {"product": product, "model": model, "option_type": side(), "spot": 100.0, "strike": u(80, 120)}
    book |= {"t1": u(0.1, 2), "rate": u(-0.01, 0.08), "dividend": u(-0.05, 0.06)} | _model_columns(model, u)
    for period in range(2, 2 if product in ("vanilla", "flexible", *HEDGES) else periods + 1):
        book[f"t{period}"], book[f"strike{period}"] = book[f"t{period - 1}"] + u(0.1, 2 / (periods - 1)), u(80, 125)
        if product in ("holder", "extendible_bond", "shared_equity_mortgage"):
            book["fee" if period == 2 else f"fee{period - 1}"] = u(0, 4)
    if curves:
        share = book["t1"] / book["t2"]
        book["rate2"] = share * book["rate"] + (1 - share) * u(-0.02, 0.1)
        if model not in ("black76", "schwartz_smith"):
            book["dividend2"] = share * book["dividend"] + (1 - share) * u(-0.2, 0.1)
        if model in ("bs", "merton", "mean_reverting", "kou"):
            book["vol2"] = np.sqrt(share * book["vol"] ** 2 + (1 - share) * u(0.05, 0.6) ** 2)
    if product == "extendible_swap":
        book |= {"frequency": random.choice([1 / 12, 0.25, 0.5], count), "leverage": random.choice([1, 1.5, 2], count)}
        book["extended_by"] = random.choice(["holder", "counterparty", "above", "below"], count)
        chosen = np.isin(book["extended_by"], ["holder", "counterparty"])
        book["trigger"] = pl.Series(np.where(chosen, np.nan, u(85, 115)), nan_to_null=True)
        book |= {f"fee{date}" if date > 1 else "fee": u(0, 4) * chosen for date in range(1, periods)}
    no_dividend = {"dividend": None, "dividend2": None, "option_type": None}
    book |= {
        "compound": {"strike": None, "fee": u(1, 12), "outer_type": side()},
        "external": {"asset2_spot": u(80, 120), "asset2_vol": u(0.1, 0.5), "asset2_dividend": u(-0.02, 0.04)}
        | {"asset_corr": u(-0.99, 0.99), "option_type2": side()},
        "american_dividend": no_dividend
        | {"strike2": None, "rate": u(0.01, 0.08), "rate2": None, "payout": u(0.01, 0.1)},
        "extendible_bond": no_dividend,
        "shared_equity_mortgage": {"option_type": None, "share": u(0.1, 0.5)},
        "flexible": no_dividend | {"recovery": u(0.3, 0.97)},
        "stock": {"strike": None, "t1": None},
        "swap": {"frequency": 0.125},
    }.get(product, {})
    return pl.DataFrame({name: column for name, column in book.items() if column is not None})


def extreme_book(count, product="holder", seed=0):
    """Black-Scholes terms spread over orders of magnitude, with the exact limits mixed in."""
    random = np.random.default_rng(seed)

    def spread(low, high, zeros=0.0):
        return np.exp(random.uniform(np.log(low), np.log(high), count)) * (random.random(count) >= zeros)

    def signed(low, high, zeros):
        return spread(low, high, zeros) * random.choice([-1, 1], count)

    spot, t1 = spread(1e-3, 1e9), spread(1e-4, 15, 0.05)
    book = {"product": product, "option_type": random.choice(["call", "put"], count), "spot": spot, "t1": t1}
    book |= {"strike": spot * np.exp(signed(1e-3, 2, 0.1)), "strike2": spot * np.exp(signed(1e-3, 2, 0.1))}
    book |= {"t2": t1 + spread(1e-4, 15), "rate": signed(1e-6, 0.15, 0.15), "dividend": signed(1e-9, 0.15, 0.2)}
    book["vol"] = np.where(random.random(count) < 0.8, spread(0.02, 2), spread(1e-8, 0.02, 0.3))
    return pl.DataFrame(book | ({"fee": spot * spread(1e-9, 2, 0.15)} if product == "holder" else {}))


def vast_book(count, product="holder", seed=0):
    """The far ends of the accepted ranges: deviations up to 15, and strikes and fees that those make matter."""
    random = np.random.default_rng(seed)

    def u(low, high):
        return random.uniform(low, high, count)

    t2, vol = u(5, 60), u(0.05, 2)
    t1 = t2 * u(0.02, 0.99)

    def amount(years):
        deviation = vol * np.sqrt(years)
        reach = np.where(u(0, 1) < 0.7, u(-0.6, 0.6) * deviation**2 + u(-2, 2) * deviation, u(-60, 60))
        return 100 * np.exp(np.clip(reach, -60, 60))

    book = random_book(count, product, seed=seed)
    columns = {"t1": t1, "t2": t2, "vol": vol, "strike": amount(t1), "strike2": amount(t2)}
    columns |= {"fee": amount(t1) * (u(0, 1) < 0.8), "dividend": u(-0.05, 0.06) * (u(0, 1) < 0.8)}
    return book.with_columns(**{name: column for name, column in columns.items() if name in book.columns})
