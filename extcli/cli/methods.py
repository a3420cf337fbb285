from extcli.cli.command import OUTPUT, Given, command


@command(OUTPUT, "methods", "methods --format csv")
def methods(given: Given) -> None:
    """Show which methods price each product under each model."""
    from extcli.cli.output import chosen_format, output_stream, write_frame
    from extcli.cli.tables import console_on, table
    from extcli.commands.methods import route_matrix, route_rows

    with output_stream(given) as stream:
        if (format := chosen_format(given, stream)) != "table":
            write_frame(route_rows(), stream, format)
            return
        with console_on(stream) as console:
            console.print(table(("products", "models", "methods, fastest first"), route_matrix(), ruled=True))
