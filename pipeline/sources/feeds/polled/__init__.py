"""The kind of feed that says where every vehicle is now, and keeps no history."""
