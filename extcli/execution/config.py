"""`--config`: long options from a TOML file. The command line loads this, so it imports no numerical library."""

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from extcli.errors import UsageError

TABLES = ("rename", "set", "fix")
_FILES = ("market", "fixings", "events", "against", "yesterday_market", "today_market")
_LISTS = (*_FILES, "percent", "ignore", "sheet", "section", "by")
OPTION_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(TABLES, (dict, list, str)),
    **dict.fromkeys(_LISTS, (list, str)),
    **dict.fromkeys(("decimal", "date_order", "encoding", "method", "scheduler", "scenarios", "cross_check"), (str,)),
    **dict.fromkeys(("solve", "output", "format", "summary_json", "report", "report_currency"), (str,)),
    **dict.fromkeys(("unit", "compounding", "frequency", "day_count", "calendar"), (str,)),
    **dict.fromkeys(("model", "fit", "figures", "quotes", "underlying", "product", "market_output"), (str,)),
    "trade_id": (str, int),
    **dict.fromkeys(("paths", "seed", "workers", "due_days", "spot_days"), (int,)),
    **dict.fromkeys(("tolerance", "variance"), (float, int)),
    **dict.fromkeys(("strict", "quiet", "verbose", "main_only", "buckets"), (bool,)),
    "as_of": (str, datetime.date, datetime.datetime),
}
_TYPE_NAMES = {dict: "a table", list: "text or a list of texts", str: "text", int: "a whole number", float: "a number"}
_TERMS = ("model", "product", "underlying", "trade_id", "frequency", "day_count", "calendar")
"""Options of some commands that are columns of a trade too."""
_ALSO_COLUMNS = {*_TERMS, "method", "market", "variance", "by", "fixings", "events", "section"}
_ALSO_COLUMNS |= {"unit", "compounding", "spot_days", "quotes", "fit", "fix", "figures"}
"""Options whose names a file may well have as headers."""
_FORMATS = ("csv", "parquet", "jsonl", "xlsx", "table")


def pairs(option: str, texts: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        left, _, right = (part.strip() for part in (text.rpartition if option == "rename" else text.partition)("="))
        if not left or not right or found.setdefault(left, right) != right:
            raise UsageError(f"--{option} is '{text}'; expected NAME=VALUE, once for each name")
    return found


def _checked(name: str, value: Any, where: str) -> Any:
    kinds = OPTION_TYPES[name]
    texts = value.values() if name == "rename" and isinstance(value, dict) else value if isinstance(value, list) else ()
    if type(value) not in kinds or not all(isinstance(text, str) for text in texts):
        raise UsageError(f"{where} is {value!r}; expected {_TYPE_NAMES.get(kinds[0], 'true or false')}")
    if name == "format" and value not in _FORMATS:
        raise UsageError(f"{where} is {value!r}; expected one of {', '.join(_FORMATS)}")
    value = str(value) if name == "trade_id" else value
    value = [value] if name in TABLES + _LISTS and isinstance(value, str) else value
    return pairs(name, value) if name in TABLES and isinstance(value, list) else value


def _load(path: str | os.PathLike[str]) -> dict[str, Any]:
    import tomllib

    try:
        with open(path, "rb") as file:
            content = file.read()
        written = tomllib.loads(
            content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        )
    except OSError as error:
        raise UsageError(f"cannot read --config {path}: {error.strerror}") from error
    except RecursionError:
        raise UsageError(f"--config {path} is nested too deeply") from None
    except ValueError as error:
        raise UsageError(f"--config {path} is not TOML in UTF-8: {error}") from error
    options = {}
    for key, value in written.items():
        if (name := key.removeprefix("--").replace("-", "_")) not in OPTION_TYPES:
            close = "".join(f"; is {one.replace('_', '-')} meant?" for one in get_close_matches(name, OPTION_TYPES, 1))
            raise UsageError(f"--config {path}: {key} is not an option{close}")
        options[name] = _checked(name, value, f"--config {path}: {key}")
    for table in TABLES:
        for key in options.get(table, {}):
            if key.replace("-", "_") in OPTION_TYPES.keys() - _ALSO_COLUMNS:
                raise UsageError(f"--config {path}: {key} stands under [{table}]; an option goes above the first table")
    return options


def with_config(
    given: Mapping[str, Any],
    path: str | os.PathLike[str] | None,
    required: Sequence[str] = (),
    note: Callable[[str], None] = lambda text: None,
) -> dict[str, Any]:
    """`given` has every option of the command, and None or False for those not given. The file's others are skipped,
    so that one file can serve every command."""
    merged = dict(given)
    for name, stored in (_load(path) if path is not None else {}).items():
        own = given.get(name)
        if name not in given:
            if name in _TERMS and "method" in given:
                note(f"--config {path}: {name} is another command's option; for the trades' column, put it under [set]")
        elif own is None or own is False:
            merged[name] = stored
        elif name in TABLES:
            # A header that the command line gives a meaning takes that meaning from any other.
            kept = {key: one for key, one in stored.items() if name != "rename" or one not in own.values()}
            merged[name] = {key: one for key, one in kept.items() if key.casefold() not in map(str.casefold, own)} | own
        elif name in ("percent", "ignore"):
            merged[name] = [*stored, *([own] if isinstance(own, str) else own)]
    for name in (name for name in required if merged[name] is None):
        raise UsageError(f"missing option --{name.replace('_', '-')}; give it here or in --config")
    return merged
