"""How the best sinks change over the days. `history` keeps both products up to date."""
