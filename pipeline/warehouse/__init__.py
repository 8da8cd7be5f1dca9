"""The home folder: versioned Parquet tables, and DuckDB over them."""
