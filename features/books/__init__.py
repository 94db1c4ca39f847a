"""What the bank holds: when its books run, and the life and the level of each account."""
