"""The papers: their inputs, what they print, and how each figure is recomputed."""
