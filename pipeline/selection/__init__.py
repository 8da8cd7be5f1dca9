"""Traces in, sinks out. Nothing here reads or writes a file."""
