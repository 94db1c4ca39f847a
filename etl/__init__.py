"""Extract files to validated input tables."""
