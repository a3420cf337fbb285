"""Writing xlsx workbooks (ECMA-376)."""
