"""Pricing methods. They see a contract and a model only through the descriptions in this package."""
