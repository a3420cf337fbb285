"""The command lines and Python calls by which each release is held. They run in its folder of inputs."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Release:
    name: str
    cases: dict
    """Each result file's name, and the command line that writes it."""
    calls: dict
    """A result file's name, and the function, arguments and keywords that return the same."""
    books: dict
    """The result files that are priced again as a book, and the keywords for that."""

    @property
    def folder(self):
        return Path(__file__).parent / self.name

    @property
    def results(self):
        return self.folder / "results"

    @property
    def interface(self):
        return json.loads((self.folder / "interface.json").read_text())

    def arguments(self, name, folder):
        flag = "--summary-json" if name.endswith(".json") else "--fit" if name.startswith("fit_") else "-o"
        return [*shlex.split(self.cases[name]), flag, str(folder / name)]

    def explained(self, name):
        """The two result files that a case of `explain` reads."""
        return [self.results / Path(path).name for path in self.cases[name].split()[1:3]]


def _in_formats(formats, lines):
    return {f"{name}.{format}": line for name, line in lines.items() for format in formats.split()}


def _day(date):
    return f"book_{date}.csv --market market_{date}.csv --as-of {date}"


def _format_1():
    friday, monday = _day("2026-12-18"), _day("2026-12-21")
    cases = _in_formats(
        "csv parquet jsonl",
        {
            "friday": f"price {friday}",
            "monday": f"price {monday}",
            "scenarios": f"price {monday} --scenarios scenarios.csv",
            "cross_check": "price book.parquet --cross-check fft --tolerance 1e-7",
            "greeks": f"greeks {monday}",
            "critical": "solve-critical contracts.csv",
            "mistakes": "validate mistakes.csv",
            "explain": "explain ../results/friday.csv ../results/monday.parquet",
            "methods": "methods",
            "paper": "reproduce-paper shevchenko",
        },
    ) | {
        "monday.csv.gz": f"price {monday} --due-days 3 --workers 1 --quiet",
        "contracts.csv": "price contracts.csv",
        "models.csv": "price models.csv",
        "simulated.csv": "price book.csv --method mc --paths 5000 --seed 3",
        "main_greeks.csv": "greeks book.csv --main-only --rename description=note --set day_count=act/360",
        "from_xlsx.csv": "price book.xlsx",
        "from_xlsx.parquet": "price book.xlsx",
        "from_jsonl.jsonl": "price book.jsonl",
        "own_columns.csv": "price own_columns.csv --decimal comma --date-order dmy --encoding cp1252",
        "own_columns.parquet": "price own_columns.csv",
        "own_columns_again.csv": "price ../results/own_columns.csv",
        "run.json": f"greeks {monday} -o /dev/null",
    }
    book, market = ["book_2026-12-21.csv"], {"market": "market_2026-12-21.csv", "as_of": "2026-12-21"}
    calls = {
        "monday.parquet": ("price", book, market),
        "scenarios.parquet": ("price", book, market | {"scenarios": "scenarios.csv"}),
        "greeks.parquet": ("greeks", book, market | {"main_only": False}),
        "critical.parquet": ("solve_critical", [["contracts.csv"]], {"variance": None}),
    }
    books = {name: market for name in cases if name.startswith(("monday", "greeks"))}
    books |= {name: {} for name in cases if name.startswith(("from_", "contracts"))}
    return Release("format_1", cases, calls, books)


MODELS = ("bs", "merton", "kou", "heston", "bates", "schobel_zhu", "local_vol")


def _format_2():
    on_market, unknowns = "--market market.csv --as-of 2026-12-21", ("vol", "fee", "strike2", "strike")
    desk, in_dollars = f"desk.csv {on_market}", "--report-currency USD"
    week = {day: f"price {_day(f'2027-03-{day}')}" for day in (11, 12, 15, 16, 17)}
    fit = {model: f"calibrate chain.csv --model {model} --as-of 2026-12-21 --set underlying=IDX" for model in MODELS}
    index = {
        model: f"price index_book.csv --market ../results/market_{model}.csv --as-of 2026-12-21" for model in MODELS
    }
    summarised = {
        "price": f"price {desk} {in_dollars} --by desk",
        "greeks": f"greeks {desk} {in_dollars}",
        "main_greeks": f"greeks {desk} --main-only",
        "buckets": f"greeks {desk} --buckets",
        "scenarios": f"price {desk} --scenarios scenarios.csv {in_dollars}",
        "against": f"price {desk} --against other_market.csv",
        "cross_check": f"price {desk} --cross-check fft",
        "critical": f"solve-critical {desk}",
        **{f"implied_{unknown}": f"implied {desk} --solve {unknown}" for unknown in unknowns},
        "mistakes": "validate mistakes.csv",
        "week_12": week[12],
        "explain_15": f"explain ../results/week_12.parquet ../results/week_15.csv {in_dollars} --by desk",
    }
    # Cases are recorded in this order, so the week comes before what explains it.
    cases = {f"week_{day}.csv": line for day, line in week.items()}
    cases |= _in_formats("csv csv.gz parquet jsonl.gz xlsx", summarised | {"methods": "methods"})
    cases |= _in_formats("jsonl", {name: summarised[name] for name in ("price", "week_12")})
    cases |= _in_formats("json", summarised | {"market_heston": fit["heston"]})
    cases |= _in_formats(
        "csv",
        {
            **{f"market_{model}": line for model, line in fit.items()},
            **{f"index_{model}": line for model, line in index.items()},
            "index_against": f"{index['heston']} --against ../results/market_local_vol.csv",
            **{
                f"explain_{today}": f"explain ../results/week_{yesterday}.csv ../results/week_{today}.csv"
                for yesterday, today in ((11, 12), (15, 16), (16, 17))
            },
            "contracts": "price contracts.csv",
            "contracts_greeks": "greeks contracts.csv",
            "contracts_critical": "solve-critical contracts.csv",
            "models": "price models.csv",
            "markets": f"price markets.csv {on_market}",
            "markets_greeks": f"greeks markets.csv {on_market}",
            "markets_critical": f"solve-critical markets.csv {on_market}",
            "escrowed": f"price escrowed.csv {on_market}",
            "escrowed_greeks": f"greeks escrowed.csv {on_market} --main-only",
            "simulated": f"price {desk} --method mc --paths 5000 --seed 3",
            "broker": f"price positions.csv --config broker.toml {on_market}",
            "warned": f"validate {desk} --scenarios scenarios.csv --rename absent=fee --strict",
            "wrong": f"price wrong.csv {on_market}",
            **{
                f"wrong_{day}": f"price wrong_american.csv --market market_2027-03-{day}.csv --as-of 2027-03-{day}"
                for day in (12, 15)
            },
            "wrong_explain": "explain ../results/wrong_12.csv ../results/wrong_15.csv",
        },
    )
    cases |= _in_formats("csv.gz", {f"fit_{model}": line for model, line in fit.items()})
    cases["market_heston_fixed.parquet"] = f"{fit['heston']} --fix kappa=2"

    book, market = ["desk.csv"], {"market": "market.csv", "as_of": "2026-12-21"}
    dollars, chain = {"report_currency": "USD"}, {"as_of": "2026-12-21", "set": {"underlying": "IDX"}}
    calls = {
        "price.parquet": ("price", book, market | dollars),
        "greeks.parquet": ("greeks", book, market | dollars),
        "main_greeks.parquet": ("greeks", book, market | {"main_only": True}),
        "buckets.parquet": ("greeks", book, market | {"buckets": True}),
        "scenarios.parquet": ("price", book, market | dollars | {"scenarios": "scenarios.csv"}),
        "against.parquet": ("price", book, market | {"against": "other_market.csv"}),
        "cross_check.parquet": ("price", book, market | {"cross_check": "fft"}),
        "critical.parquet": ("solve_critical", book, market),
        **{f"implied_{unknown}.parquet": ("implied", book, market | {"solve": unknown}) for unknown in unknowns},
        "mistakes.parquet": ("validate", ["mistakes.csv"], {}),
        "explain_15.parquet": ("explain", ["../results/week_12.parquet", "../results/week_15.csv"], dollars),
        "market_heston_fixed.parquet": ("calibrate", ["chain.csv", "heston"], chain | {"fix": {"kappa": 2}}),
    }
    books = {name: market for name in cases if name.startswith(("price.", "markets.")) and not name.endswith(".json")}
    return Release("format_2", cases, calls, books)


FORMAT_1, FORMAT_2 = _format_1(), _format_2()
RELEASES = {release.name: release for release in (FORMAT_1, FORMAT_2)}
