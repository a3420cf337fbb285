"""Products: what each pays or lets someone choose, as a `Contract` that any engine can price."""
