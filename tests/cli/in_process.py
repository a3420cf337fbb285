"""The command line without the cost of a new process."""

from typer.testing import CliRunner

from extcli.cli.main import application


def invoke(*arguments, stdin=b""):
    return CliRunner().invoke(application(arguments[0]), list(map(str, arguments)), input=stdin)
