"""Talking to the city: the ITS client, raw replies, the ledger and the providers."""
