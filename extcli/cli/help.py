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
    pass


class PlainGroup(_PlainHelp, TyperGroup):
    pass
