"""Columns of text as typed values. A value that cannot be read becomes null, and has a reason."""
