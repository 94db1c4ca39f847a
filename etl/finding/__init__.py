"""Which files of the inbox a refresh reads, and which source claims each."""
