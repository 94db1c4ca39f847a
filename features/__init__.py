"""Input tables to derived tables, in dependency order."""
