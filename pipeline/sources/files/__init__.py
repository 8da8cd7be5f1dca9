"""Users' files of fixes, stops, garages and lists, and their imports."""
