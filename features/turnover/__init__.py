"""How often deposit accounts open and close, and why they close."""
