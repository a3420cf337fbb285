"""The market file: each underlying's quotes, and exchange rates."""
