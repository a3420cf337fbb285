"""The pictures of one trade."""
