"""Each day's selections against those of an earlier day."""
