"""From checked terms to results: the route table, and the work of each command on one route."""
