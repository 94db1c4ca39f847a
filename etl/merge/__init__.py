"""New rows, merged into the stored ones: duplicates, corrections and deletions."""
