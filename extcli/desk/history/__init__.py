"""What has happened: the fixings and the events, in two files that only grow."""
