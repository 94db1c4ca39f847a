"""Snapshots of Parquet tables: publish, read, history."""
