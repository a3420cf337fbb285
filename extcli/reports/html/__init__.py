"""What only the page of `--report` needs."""
