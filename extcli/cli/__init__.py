"""The command line. Numerical libraries are imported inside each command, so that help is instant."""
