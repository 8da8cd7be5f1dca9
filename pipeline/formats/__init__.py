"""Bytes to tables of raw values: archives, CSV, JSON, XML, Parquet, workbooks and GIS."""
