"""From the store's tables, or plain frames, to the checked data that a fit uses."""
