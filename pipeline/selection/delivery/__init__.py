"""The delivery goal: the most data in time for the fewest sinks, as weighted maximum coverage."""
