"""Overdrafts, their fees, and the account-day panel of the overdraft model."""
