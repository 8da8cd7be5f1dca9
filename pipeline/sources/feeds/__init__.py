"""Talking to the city: one interface, two kinds of feed, and the ledger that they share."""
