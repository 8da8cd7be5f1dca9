"""Keeping what the gateways heard up to date for every published day."""
