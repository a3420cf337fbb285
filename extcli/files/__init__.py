"""Formats, spellings and atomic writing. Nothing here knows what an option is."""
