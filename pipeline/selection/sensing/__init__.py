"""Choosing the buses that carry sensors, on arrays."""
