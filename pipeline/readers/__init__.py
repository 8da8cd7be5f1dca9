"""Bytes to typed rows. Readers store nothing."""
