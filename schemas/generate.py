"""Write the JSON Schemas and docs/columns.md from the field declarations: python schemas/generate.py"""

import json
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from extcli.contracts.products import PRODUCTS
from extcli.conventions.periods import FAMILIES, MOST_PERIODS, columns_of
from extcli.schema import results
from extcli.schema.fields import Field, Kind
from extcli.schema.history import EVENT_FIELDS, FIXED, FIXING_FIELDS, OF_DEALS, OF_SETTLEMENTS
from extcli.schema.inputs import MARKET_FIELDS, SCENARIO_FIELDS, SIGNED, TRADE_FIELDS
from extcli.schema.quotes import FIT_RESULTS, FX_QUOTE_FIELDS, QUOTE_FIELDS, SETTLEMENT_FIELDS
from extcli.schema.rate_quotes import RATE_QUOTES
from extcli.schema.reasons import Reason
from extcli.schema.swaption_quotes import SWAPTION_FIELDS
from extcli.valuation.routes import MODELS, Route
from extcli.valuation.unknowns import UNKNOWNS

ROOT = Path(__file__).resolve().parent.parent
EXPLAINED = (*results.EXPLAIN, *results.EXPLAIN_REPORTED, *results.INCOME)
RESULTS = {
    "All commands": (*results.STATUS, results.AS_OF, results.REASON_CODE, results.UNITS),
    "With `--fixings` or `--events`, for `explain`": (*OF_SETTLEMENTS, *OF_DEALS, FIXED),
    "`price`": (*results.PRICE, *results.OF_COUPONS, *results.CROSS_CHECK, *results.MODEL_RANGE, results.REPORT_VALUE),
    "`price --scenarios`": results.SCENARIO + results.REPORT_SCENARIO,
    "`greeks`": (
        *results.GREEKS,
        *results.SECOND_ORDER,
        *results.PARAMETER_GREEKS.values(),
        *results.ACCURACY,
        results.BLACK_VEGA,
        *results.POSITION_GREEKS,
        *results.RATE_GREEKS,
        *results.POSITION_RATE_GREEKS,
    ),
    "`greeks --buckets`": (*results.BUCKETS, results.TENOR_MONTH),
    "`schedule`": results.SCHEDULE_ROWS,
    "`solve-critical`": (*results.CRITICAL, *results.RATE_DECISIONS, results.FORWARD_RATE),
    "`implied`": [field for unknown in UNKNOWNS for field in results.implied(unknown)[:2]],
}


def _property(field: Field, required: bool) -> dict[str, Any]:
    kind = ("integer" if field.whole else "number") if field.kind is Kind.NUMBER else "string"
    described: dict[str, Any] = {"description": field.help, "type": kind if required else [kind, "null"]}
    if field.choices:
        described["enum"] = [*field.choices] + ([] if required else [None])
    if field.kind is Kind.DATE:
        described["format"] = "date"
    words = ("exclusiveMinimum", "exclusiveMaximum") if field.open_ends else ("minimum", "maximum")
    described |= {
        word: end for word, end in zip(words, (field.low, field.high), strict=True) if abs(end) < float("inf")
    }
    return described | ({} if field.default is None else {"default": field.default})


def _schema(title: str, fields: Iterable[Field], required: tuple[str, ...]) -> str:
    properties: dict[str, Any] = {}
    for field in fields:
        properties.setdefault(field.name, _property(field, field.name in required))
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": title,
        "description": "One row, in its plain spelling. Other columns pass through.",
        "type": "object",
        "required": required,
        "properties": properties,
    }
    return json.dumps(schema, indent=2) + "\n"


def _among(names: Collection[str], everything: Collection[str]) -> str:
    others = [name for name in everything if name not in names]
    listed = [name for name in everything if name in names]
    return ", ".join(listed) if len(listed) <= len(others) else f"all but {', '.join(others)}" if others else "all"


def _used_by(column: str) -> str:
    """The products, and the models where they matter. For a model's own parameter, the models say it all."""
    pairs = [(p, m) for p in PRODUCTS for m in MODELS if column in Route(p, m, PRODUCTS[p].periods[0]).columns]
    products = {product for product, _ in pairs}
    models = {model for product, model in pairs if product == "holder"}
    if not models or len(models) == len(MODELS):
        return _among(products, PRODUCTS)
    return ("" if "bs" not in models else f"{_among(products, PRODUCTS)}; ") + f"under {_among(models, MODELS)}"


def _table(headers: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (headers, ("---",) * len(headers), *rows))


def _input_row(field: Field) -> tuple[str, ...]:
    default = f"`{field.follows}`" if field.follows else "" if field.default is None else str(field.default)
    accepted = field.accepted.removeprefix("one of ").removeprefix("a number ")
    others = ", ".join(f"`{alias}`" for alias in field.aliases + field.later_aliases)
    aliases = f" Also read as {others}." if others else ""
    return f"`{field.name}`", field.help + aliases, accepted, default


def _without_wing_aliases(field: Field) -> Field:
    return replace(field, aliases=(), later_aliases=()) if field.name[-1].isdigit() else field


def _meanings(fields: Iterable[Field]) -> str:
    return _table(("column", "meaning"), ((f"`{field.name}`", field.help) for field in fields))


def column_reference() -> str:
    later = {column for family in FAMILIES for column in columns_of(family, MOST_PERIODS)[2:]}
    headers = ("column", "meaning", "accepted", "default")
    trades = ((*_input_row(field), _used_by(name)) for name, field in TRADE_FIELDS.items() if name not in later)
    shared = [name for name, field in MARKET_FIELDS.items() if field.in_market and field is TRADE_FIELDS.get(name)]
    quotes = ", ".join(f"`{name}`" for name in shared if name not in later)
    parts = [
        "# Columns\n",
        "This page lists every column that extcli reads or writes. To book a trade, start at\n"
        "[Products](reference/products.md), which says which columns each product needs.\n",
        "Do not edit it: `python schemas/generate.py` writes it, and the JSON Schemas, from `extcli/schema/`.\n",
        "## Trades\n",
        "Each row is a trade. Times are years from the valuation date, and rates are continuously compounded\n"
        f"decimals. The numbered columns go on to period {MOST_PERIODS}. A row must leave empty the\n"
        "[cells that it does not use](reference/messages.md#cells-that-a-row-does-not-use). Columns of your own pass\n"
        "through to the results. `rate_vol`, `rate_reversion` and `rate_corr` also give an option\n"
        "[random rates](reference/models.md#random-rates-under-an-option).\n",
        _table((*headers, "used by"), trades),
        "## Market\n",
        _table(headers, (_input_row(field) for name, field in MARKET_FIELDS.items() if name not in shared)),
        f"A [market file](reference/market.md) may also have these columns of the trades: {quotes}.\n",
        "## Fixings\n",
        _table(headers, map(_input_row, FIXING_FIELDS.values())),
        "## Events\n",
        _table(headers, map(_input_row, EVENT_FIELDS.values())),
        "## Scenarios\n",
        _table(headers, map(_input_row, SCENARIO_FIELDS.values())),
        "## Quotes\n",
        "`calibrate` reads these from an option chain. If a file has two spellings, the one listed first is read.\n",
        _table(headers, map(_input_row, QUOTE_FIELDS.values())),
        "## FX quotes\n",
        "`calibrate` reads these from a sheet of quotes by delta. `rr_25` may also be spelled `25D RR` or `rr25`.\n",
        _table(headers, map(_input_row, map(_without_wing_aliases, FX_QUOTE_FIELDS.values()))),
        "## Swaption quotes\n",
        "`calibrate --model hull_white` reads these.\n",
        _table(headers, map(_input_row, SWAPTION_FIELDS.values())),
        "## Settlements\n",
        "`curve --quotes futures` reads these.\n",
        _table(headers, map(_input_row, SETTLEMENT_FIELDS.values())),
        "## Rate quotes\n",
        "`curve --quotes zero`, `par` and `ois` read these. With `discount`, the quote's column is `discount`.\n"
        "[Curves](reference/curves.md#rate-files) has the other headers.\n",
        _meanings(RATE_QUOTES["zero"].fields.values()),
        "## Results\n",
        "The results have a row for each input row, in the same order. The input's columns come first. Numbers keep\n"
        "all their digits.\n",
        "- If your book has a column `price`, it comes back as `input_price`. So it goes for any result's name.\n"
        "- The exception is your own `reason_code`, which keeps its name. extcli's is then `result_reason_code`.\n"
        f"- `{results.USED}spot`, `{results.USED}t1` and so on record the inputs that came from the market, a date or "
        "an alias.\n"
        "- For each decision after the next, `solve-critical` adds `critical_1_t2`, `regions_t2` and so on.\n"
        "- `greeks` ends with `delta_error` and so on: the error estimate of each Greek that is not analytic.\n",
        *(f"### {title}\n\n{_meanings(fields)}" for title, fields in RESULTS.items()),
        f"### `explain`\n\n{_meanings(one for one in EXPLAINED if one not in (*results.STATUS, results.REASON_CODE))}",
        f"### `calibrate --fit`\n\n{_meanings(FIT_RESULTS)}",
        "## Reason codes\n",
        "Scripts should test these, not the words of `message`. A code keeps its meaning in every release.\n",
        _table(("code", "meaning"), ((f"`{reason}`", reason.meaning) for reason in Reason)),
    ]
    return "\n".join(parts)


def generated() -> dict[Path, str]:
    every_result = [field for fields in RESULTS.values() for field in fields]
    every_result += [field for date in range(1, MOST_PERIODS - 1) for field in results.later_decision(date)]
    greeks = (*results.GREEKS[1:], *results.SECOND_ORDER, *results.PARAMETER_GREEKS.values(), results.BLACK_VEGA)
    every_result += map(results.greek_error, (*greeks, *results.RATE_GREEKS))
    every_result.append(results.MARKET_RECORD)
    times = columns_of("t", MOST_PERIODS)
    recorded = [name for name, one in TRADE_FIELDS.items() if one.in_market or name in times or one.since > 1]
    schemas = {
        "trades": _schema("extcli trade", (TRADE_FIELDS | SIGNED).values(), ("product",)),
        "market": _schema("extcli market data", MARKET_FIELDS.values(), ("underlying",)),
        "fixings": _schema("extcli fixing", FIXING_FIELDS.values(), ("underlying", "date")),
        "events": _schema("extcli event", EVENT_FIELDS.values(), ("trade_id", "date", "event")),
        "scenarios": _schema(
            "extcli scenario shift", SCENARIO_FIELDS.values(), ("scenario", "column", "shift", "shift_type")
        ),
        "quotes": _schema("extcli option quote", QUOTE_FIELDS.values(), ()),
        "results": _schema(
            "extcli result", every_result + [results.used_input(name) for name in recorded], ("status",)
        ),
        "explain": _schema("extcli explained change", EXPLAINED, ("status",)),
    }
    files = {ROOT / "schemas" / f"{name}.schema.json": text for name, text in schemas.items()}
    return files | {ROOT / "docs" / "columns.md": column_reference()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
