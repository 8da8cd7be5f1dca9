"""The checks of a day's feed and buses, by Great Expectations, and what follows from them."""
