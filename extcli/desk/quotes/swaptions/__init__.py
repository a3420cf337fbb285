"""Reading swaption quotes, and writing their fit."""
