"""Comparing days, and planning over several."""
