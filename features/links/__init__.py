"""Money that moves between one customer's accounts, and the customer's months net of it."""
