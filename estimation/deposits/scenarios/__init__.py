"""What would happen under other prices or rules."""
