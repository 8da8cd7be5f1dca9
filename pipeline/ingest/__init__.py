"""Files, raw replies and downloaded stops, stored in the home."""
