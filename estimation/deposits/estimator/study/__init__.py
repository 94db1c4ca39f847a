"""The deposit study: run-off, betas and core balances from a bank's own month ends."""
