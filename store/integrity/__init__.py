"""Noticing damage: sealed records, the digests of data files, and a survey of a whole store."""
