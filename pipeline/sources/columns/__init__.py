"""What a table's columns mean: which plays which role, and its times and positions."""
