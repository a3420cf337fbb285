"""The scenario file, and trades under its shifts."""
