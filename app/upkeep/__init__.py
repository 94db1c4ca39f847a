"""Looking after a store: going back, erasing, pruning and scheduling."""
