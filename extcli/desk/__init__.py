"""What a desk keeps in files, checked and made ready to value."""
