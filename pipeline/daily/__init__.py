"""The daily job, and what-ifs on a stored day."""
