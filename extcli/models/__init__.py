"""Dynamics of the asset. Each file holds one model, written to the protocols in `extcli.models.dynamics`."""
