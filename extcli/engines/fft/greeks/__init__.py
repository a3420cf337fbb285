"""Greeks from the transforms that give the price: each is a further factor on the same nodes."""
