"""What a set of sinks is chosen for."""
