"""A file's columns of text as a table's typed fields."""
