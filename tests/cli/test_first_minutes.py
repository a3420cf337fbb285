"""What a new user meets: one trade without a file, templates, help, and the commonest mistakes."""

import re
import shlex

import polars as pl
import pytest
import typer

import extcli
from extcli.cli.main import application
from extcli.cli.subcommands import SUBCOMMANDS
from extcli.commands.template import Example, routes_of
from extcli.contracts.products import PRODUCTS
from extcli.schema.inputs import MARKET_FIELDS, TRADE_FIELDS
from extcli.schema.quotes import QUOTE_FIELDS
from tests.books import TRADE, trades
from tests.cli.in_process import invoke
from tests.support import END_OF_DAY, SAMPLES, only_row, run, table_of, valued

MARKET = [{"underlying": name, "spot": 100, "rate": 0.04, "vol": 0.2} for name in ("ACME", "Brent")]
QUOTED = {"spot": None, "rate": None, "vol": None}


def test_set_alone_is_the_trade_that_a_file_would_hold():
    settings = [f"--set={name}={value}" for name, value in TRADE.items()]
    done = run("price", *settings)
    assert done.returncode == 0 and table_of(done)["price"].to_list() == valued(trades())["price"].to_list()


@pytest.mark.parametrize("name", ["greeks", "solve_critical", "validate", "schedule", "implied"])
def test_every_function_on_a_book_takes_one_trade(name):
    function, trade = getattr(extcli, name), TRADE | {"premium": 9.0}
    assert function(set=trade).drop(*trade).equals(function([trade]).drop(*trade))


def test_one_trade_reads_the_market_and_is_checked_like_any_other():
    terms = {name: value for name, value in TRADE.items() if name not in QUOTED}
    on_market = only_row(None, set=terms | {"underlying": "ACME"}, market=MARKET)
    assert on_market["price"] == only_row([terms | MARKET[0]])["price"]
    assert only_row(None, set=TRADE | {"v0": 0.04})["reason_code"] == "unused_cell"
    future = {"product": "future", "model": "black76", "spot": -37, "strike": 0, "t1": 0.1}
    assert only_row(None, set=future)["price"] == -37
    assert only_row(None, set=TRADE | {"spot": -37})["reason_code"] == "out_of_range"


@pytest.mark.parametrize("settings", [None, {"spot": 100}])
def test_no_trade_at_all_is_wrong_usage(settings):
    with pytest.raises(extcli.UsageError, match="give a file of trades, or one trade as --set product="):
        extcli.price(set=settings)


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_template_is_priced_as_it_is_under_every_model(product):
    examples = [Example(product, model) for model in routes_of(product)]
    for example in examples:
        assert valued([example.cells], market=example.market, workers=1)["price"].is_finite().all()
    needing_a_market = {example.route.model for example in examples if example.market is not None}
    assert needing_a_market <= {"local_vol", "schwartz_smith"}
    assert extcli.template(product).to_dicts() == [examples[0].cells]


def test_a_template_goes_to_standard_output_and_its_meaning_elsewhere():
    done = run("template", "Compound")
    assert table_of(done).equals(extcli.template("compound")) and "a compound option's strike" in done.stderr
    for arguments, words in [(["holdr"], "Is holder meant?"), (["flexible", "heston"], "expected one of bs")]:
        with pytest.raises(extcli.UsageError, match=re.escape(words)):
            extcli.template(*arguments)


@pytest.mark.parametrize(
    ("change", "options", "remedy"),
    [
        (QUOTED | {"underlying": "ACME"}, {}, "give --market FILE"),
        (QUOTED, {"market": MARKET}, "has no underlying"),
        ({"vol": None}, {}, "in its column or by --set"),
        (QUOTED | {"underlying": "ACME"}, {"market": pl.DataFrame(MARKET).drop("vol")}, "Neither the trade nor"),
        ({"t1": None, "expiry": "2027-06-21"}, {}, "Give --as-of today"),
        (QUOTED | {"t1": None, "expiry": "2027-06-21", "underlying": "ACME"}, {}, "give --market FILE"),
        ({"product": "holdr"}, {}, "Is holder meant?"),
        ({"product": "Extendible Call"}, {}, "is holder or writer"),
        (QUOTED | {"underlying": "Brnt"}, {"market": MARKET}, "Is Brent meant?"),
        (QUOTED | {"underlying": "XYZ"}, {"market": MARKET}, "it has ACME, Brent"),
        ({"model": "hestonn"}, {}, "Is heston meant?"),
        ({"strike2": None}, {}, "`extcli template holder`"),
        ({"t2": None, "expiry2": "18M"}, {"as_of": "2026-12-21"}, "goes in t2, in years: 1.5 for 18M"),
        ({"t1": None, "expiry": "0.5"}, {"as_of": "2026-12-21"}, "years goes in t1"),
        ({"t1": "2027-06-21"}, {}, "A date goes in expiry"),
        ({"t1": None, "Maturity": "2027-06-21"}, {}, "--rename Maturity=expiry"),
        ({"spot": 1e31}, {}, "too large"),
    ],
)
def test_a_common_mistake_names_its_remedy(change, options, remedy):
    row = only_row([TRADE | change], **options)
    assert row["status"] == "error" and remedy in row["message"]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ([SAMPLES / "book.csv", "--model", "heston"], "--set model=VALUE"),
        (["--set", "product=holder", "spot=100"], "each given as --set COLUMN=VALUE"),
        (["--set", "as_of=today"], "--as-of"),
        ([SAMPLES / "hedged" / "market.csv"], "file goes after --market"),
        (
            [SAMPLES / "book.csv", END_OF_DAY / "market_2026-12-21.csv"],
            "after --market",
        ),
    ],
)
def test_a_slip_on_the_command_line_names_its_remedy(arguments, remedy):
    done = invoke("price", *arguments)
    assert done.exit_code and remedy in done.output


def test_a_setting_is_not_offered_a_remedy_for_files():
    with pytest.raises(extcli.UsageError, match=r"Write 5% or 0\.05 for five percent$"):
        extcli.price(set=TRADE | {"vol": 25})


def test_no_range_is_told_with_an_exponent():
    fields = (*TRADE_FIELDS.values(), *MARKET_FIELDS.values(), *QUOTE_FIELDS.values())
    assert not [declared.accepted for declared in fields if "e+" in declared.accepted]


def examples_of(name):
    """The shell that runs as it stands, and the commands on the reader's own files."""
    text = SUBCOMMANDS[name][1].__doc__
    return re.search(r"\x08\nExample.*\n((?:  .*\n?)+)", text)[1], re.findall(
        r"extcli (.*)", text.partition("own files:")[2]
    )


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_the_examples_in_the_help_run_and_fit_a_terminal(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample_trades").symlink_to(SAMPLES)
    to_try, on_own_files = examples_of(name)
    assert f"extcli {name}" in to_try and max(map(len, to_try.splitlines())) <= 78
    for line in to_try.replace("\\\n", "").splitlines():
        piped = b""
        for _, *arguments in filter(None, (shlex.split(part, comments=True) for part in line.split("|"))):
            done = invoke(*arguments, stdin=piped)
            assert done.exit_code == 0 and "warning" not in done.stderr, done.stderr
            piped = done.stdout_bytes
    command = typer.main.get_command(application(name)).commands[name]
    for example in on_own_files:
        assert command.make_context(name, shlex.split(example)[1:]).params
