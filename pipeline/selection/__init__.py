"""Traces in, sinks out. Arrays only, no I/O."""
