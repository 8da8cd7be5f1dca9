"""The delay goals: the fewest sinks for a maximum delay, as a hitting set."""
