"""The commands that turn quotes into market files."""
