"""The standing set and its events, and the comparison of each day with the one before."""
