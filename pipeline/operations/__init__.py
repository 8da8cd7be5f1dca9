"""Keeping a home running: status, alerts, pruning."""
