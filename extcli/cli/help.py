"""Help without Python's types, and with paragraphs that wrap at any width."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup


class _PlainHelp:
    help: str | None

    def format_help(self: Any, ctx: Any, formatter: Any) -> None:
        for parameter in self.get_params(ctx):
            if isinstance(parameter, TyperArgument) or parameter.metavar is None:
                parameter.display_type = lambda ctx: None
        # Typer keeps the docstring's own line ends, except in the first paragraph. \b marks those that are meant.
        paragraphs = self.help.split("\n\n")
        self.help = "\n\n".join(text if "\b" in text else " ".join(text.split()) for text in paragraphs)
        super().format_help(ctx, formatter)  # type: ignore[misc]


class PlainCommand(_PlainHelp, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A column, such as `model`, is easily taken for an option."""
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            unknown = getattr(error, "option_name", "") if hasattr(error, "possibilities") else ""
            if unknown and any(parameter.name == "set" for parameter in self.params):
                from extcli.schema.inputs import TRADE_FIELDS

                if (column := unknown.removeprefix("--").replace("-", "_")) in TRADE_FIELDS:
                    ctx.fail(f"No such option: {unknown}. A column is given as --set {column}=VALUE")
            raise


class PlainGroup(_PlainHelp, TyperGroup):
    pass
