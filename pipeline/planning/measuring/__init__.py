"""Measuring: what the gateways really heard, set beside where the buses drove."""
