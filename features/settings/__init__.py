"""The sections of bankmicro.toml that shape the derived tables."""
