"""Options from a TOML file."""

import pytest
import typer.main

import extcli
from extcli.cli.main import application
from extcli.execution.config import OPTION_TYPES
from tests.books import TRADE
from tests.cli.in_process import invoke
from tests.support import INPUTS, SAMPLES, run, table_of, valued

CONFIG = """
as-of = 2026-12-21
percent = ["vol"]
strict = true
main_only = true
set = ["product=vanilla", "spot=100"]

[rename]
"Call or Put" = "option_type"
Pos = "quantity"
"""


@pytest.fixture
def desk(tmp_path):
    (tmp_path / "desk.toml").write_text(CONFIG)
    (tmp_path / "book.csv").write_text("Call or Put,Pos,Lots,strike,expiry,rate,vol\nC,-2,7,100,2027-12-21,0.05,20\n")
    return tmp_path


def test_one_file_serves_the_commands_and_the_functions(desk):
    done = run("price", "book.csv", "--config", "desk.toml", cwd=desk)
    assert done.returncode == 0 and table_of(done)["value"][0] == pytest.approx(-2 * 10.450583572)
    assert valued(desk / "book.csv", config=desk / "desk.toml")["value"].equals(table_of(done)["value"])
    assert "vanna" not in table_of(run("greeks", "book.csv", "--config", "desk.toml", cwd=desk)).columns
    assert run("price", "book.csv", "--config", "desk.toml", "--rename", "x=fee", cwd=desk).returncode == 3
    assert run("price", "book.csv", "--config", "desk.toml", "-o", "desk.toml", cwd=desk).returncode == 2


def test_the_command_line_wins(desk):
    own = "--set", "S=110", "--rename", "Lots=quantity", "--as-of", "2026-12-22", "--percent", "rate"
    row = table_of(run("price", "book.csv", "--config", "desk.toml", *own, cwd=desk)).row(0, named=True)
    assert [row[name] for name in ("spot", "quantity", "as_of", "vol", "rate")] == [110, 7, "2026-12-22", 0.2, 0.0005]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("precent = ['vol']", "is percent meant"),
        ("workers = 'two'", "a whole number"),
        ("strict = 'no'", "true or false"),
        ("format = 'xml'", "one of csv"),
        ("rename = {a = 1}", "expected a table"),
        ("[rename]\na = 'spot'\ndecimal = 'comma'", "above the first table"),
        ("percent = [", "is not TOML"),
    ],
)
def test_a_faulty_file_is_refused(desk, content, words):
    (desk / "desk.toml").write_text(content)
    with pytest.raises(extcli.UsageError, match=words):
        extcli.price(desk / "book.csv", config=desk / "desk.toml")


def test_every_option_of_a_run_can_be_stored():
    commands = typer.main.get_command(application()).commands
    names = [{one.name for one in command.params if one.param_type_name == "option"} for command in commands.values()]
    assert set().union(*names) - {"config"} == OPTION_TYPES.keys() and all("config" in own for own in names)


def test_options_that_a_command_needs_may_be_stored_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = 'as-of = 2026-12-21\nmodel = "bs"\nquotes = "par"\nunderlying = "USD"\nformat = "xlsx"\noutput = "out"\n'
    (tmp_path / "desk.toml").write_text(stored + 'fit = "fit.csv"\n[fix]')
    for name, source in (("curve", SAMPLES / "rates" / "treasury.csv"), ("calibrate", INPUTS / "faults" / "chain.csv")):
        refused = invoke(name, source)
        assert refused.exit_code == 2 and "missing option --" in refused.stderr
        assert invoke(name, source, "--config", "desk.toml").exit_code == 0
        assert (tmp_path / "out").read_bytes().startswith(b"PK")
    assert (tmp_path / "fit.csv").exists()
    assert "model is another command's option" in invoke("price", SAMPLES / "book.csv", "--config", "desk.toml").stderr


def test_a_stored_option_wins_over_a_functions_default(tmp_path):
    (tmp_path / "desk.toml").write_text('solve = "fee"')
    assert "implied_fee" in extcli.implied(set=TRADE | {"premium": 9.5}, config=tmp_path / "desk.toml").columns
