"""The standing set, its score on each day, and its events with their mends."""
