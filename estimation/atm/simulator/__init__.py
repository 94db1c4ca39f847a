"""Extracts drawn from the model. No fit imports this."""
