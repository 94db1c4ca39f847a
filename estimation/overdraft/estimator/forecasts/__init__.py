"""What a fit foretells of overdrafts, fees and closures, and its checks against the ledger."""
