"""Whether the store is fresh and can be trusted."""
