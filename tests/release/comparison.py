"""Opening result files, and what may differ between a released one and today's."""

import gzip
import json

import numpy as np
import openpyxl
import polars as pl
import pytest

FREE_TO_CHANGE = r"^(message|note|seconds|.*error_estimate|.*_error)$"
FREE_KEYS = ("version", "workers")
WORDED_KEYS = ("first_errors", "first_warnings", "notices", "notes")
EXACT, FINE, ROUGH = 1e-12, 1e-7, 1e-3
"""Relative moves: of an input, and of a result without an error estimate, in closed form and otherwise."""

_PRICES = ("price", "vanilla_price", "extension_value", "equity_value", "cross_check_difference")
_MONEY = ("value", "position_value", "base_value", "scenario_value", "difference")
_MONEY += ("value_yesterday", "value_today", "change", "pnl")
PARTS = ("time", "spot", "volatility", "rates", "other", "new", "ended", "amended")
_POSITIONS = {f"position_{name}": name for name in ("delta", "gamma", "rho_dividend", "sensitivity")}
_POSITIONS |= {"position_vega": "black_vega", "position_theta": "theta_per_day", "position_rho": "rho_rate"}


def opened(path):
    if path.suffix == ".parquet":
        return pl.read_parquet(path)
    if path.suffix == ".xlsx":
        header, *rows = openpyxl.load_workbook(path)["results"].values
        return pl.DataFrame(rows, header, orient="row", infer_schema_length=None)
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    if ".jsonl" in path.suffixes:
        return pl.DataFrame(list(map(json.loads, content.splitlines())), infer_schema_length=None)
    return pl.read_csv(content, infer_schema_length=None)


def _sizes(table, name, otherwise=0.0):
    if name not in table.columns:
        return np.full(table.height, otherwise)
    return table[name].cast(pl.Float64, strict=False).abs().fill_null(otherwise).to_numpy()


def _units(table):
    return _sizes(table, "used_units" if "used_units" in table.columns else "quantity", 1.0)


def value_errors(*tables):
    """By `trade_id`, the error estimates of a position's value in these results of `price`, added up."""
    errors = [one.select("trade_id", error=_sizes(one, "error_estimate") * _units(one)) for one in tables]
    return dict(pl.concat(errors).group_by("trade_id").sum().rows())


def _errors(table, of_values):
    """The error estimate of each column that has one, or that is worked out from one that has."""
    errors = {name: _sizes(table, f"{name}_error") for name in table.columns if f"{name}_error" in table.columns}
    for name, greek in _POSITIONS.items():
        if greek in errors:
            errors[name] = errors[greek] * _sizes(table, name) / np.maximum(_sizes(table, greek), 1e-300)
    if of_values:
        # Each part is the difference of two prices.
        money = 2 * np.array([of_values[name] for name in table["trade_id"]])
        errors |= dict.fromkeys((*_MONEY, *PARTS), money)
    elif "error_estimate" in table.columns:
        price, second = _sizes(table, "error_estimate"), _sizes(table, "cross_check_error_estimate")
        errors |= dict.fromkeys(_PRICES, price) | dict.fromkeys(_MONEY, price * _units(table))
        errors |= {"cross_check_price": second, "cross_check_difference": price + second}
    # No currency in the inputs is worth two dollars.
    errors |= {f"report_{name}": 2 * error for name, error in errors.items()}
    is_simulated = (table["priced_by"] == "mc").fill_null(False).to_numpy() if "priced_by" in table.columns else False
    return {name: error * np.where(is_simulated, 3, 1) for name, error in errors.items()}


def assert_kept(now, then, *, inputs=(), of_values=None, rough=False, corrected=()):
    """The released columns come first, in their order and with their types, and hold the same values.

    A number may move by its error estimates, then and now; for `explain`, those are `of_values`. A result without one
    is held roughly where it comes from a grid, or if `rough`. The `corrected` columns keep only their place and type.
    """
    assert list(now.schema.items())[: then.width] == list(then.schema.items())
    assert now.height == then.height
    before, after = _errors(then, of_values), _errors(now, of_values)
    if "priced_by" in then.columns:
        rough |= (then["priced_by"] != "closed_form").fill_null(False).to_numpy()
    for old in then.select(pl.exclude(FREE_TO_CHANGE, *corrected)):
        name, new = old.name, now[old.name]
        assert new.is_null().equals(old.is_null()), name
        if name == "used_market":
            for record, released in zip(new.drop_nulls(), old.drop_nulls(), strict=True):
                assert_json_kept(json.loads(record), json.loads(released), EXACT)
        elif old.dtype == pl.Float64:
            if name in before:
                relative = FINE
            else:
                relative = EXACT if name in inputs or name.startswith("used_") else np.where(rough, ROUGH, FINE)
            allowed = relative * (_sizes(then, name) + 1e-3) + before.get(name, 0) + after.get(name, 0)
            assert np.all((new - old).abs().fill_null(0).to_numpy() <= allowed), (name, new.to_list(), old.to_list())
        else:
            assert new.equals(old), name


def assert_json_kept(now, then, relative, absolute=1e-12, where=""):
    """Objects may gain keys, and messages may be reworded."""
    assert type(now) is type(then), where
    if isinstance(then, dict):
        assert now.keys() >= then.keys(), where
        for key in then.keys() - FREE_KEYS:
            if key in WORDED_KEYS:
                assert len(now[key]) == len(then[key]), key
            else:
                assert_json_kept(now[key], then[key], relative, absolute, f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for new, old in zip(now, then, strict=True):
            assert_json_kept(new, old, relative, absolute, where)
    else:
        assert now == (pytest.approx(then, rel=relative, abs=absolute) if isinstance(then, float) else then), where
